"""CSV files as people save them."""

import csv
import io

import pytest

from knit.apps.hydra import read_flows
from knit.apps.l2vpn import read_circuits
from knit.lab.services import EXAMPLES
from knit.plan.chains import read_chains
from knit.services.cool.files import read_domain, read_policies, read_registry
from knit.text_file import InputError
from knit.topology import read_topology

pytestmark = pytest.mark.service

DOMAIN = read_domain(EXAMPLES / "cool/neighbours.csv")
READERS = {
    "hydra.csv": lambda path: list(read_flows(path)),
    "circuits.csv": lambda path: list(read_circuits(path)),
    "chains.csv": lambda path: read_chains(path, read_topology(EXAMPLES / "backbone.gml")),
    "cool/neighbours.csv": lambda path: (read_domain(path).neighbours, read_domain(path).networks),
    "cool/policies.csv": lambda path: read_policies(path, DOMAIN),
    "cool/customers.csv": read_registry,
}


@pytest.mark.parametrize("name", READERS)
def test_a_spreadsheets_file_means_what_a_clean_one_does(tmp_path, name):
    headings, *rows = csv.reader((EXAMPLES / name).read_text().splitlines())
    clean = repr(READERS[name](EXAMPLES / name)).casefold()
    blank = [""] * len(headings)
    for delimiter, encoding, end, change in (
        (";", "utf-8-sig", "\r\n", str.upper),
        ("\t", "utf-16", "\r\n", str.title),
        (",", "utf-16-be", "\r", " {} ".format),
        (";", "cp1252", "\n", str.lower),
    ):
        text = io.StringIO()
        lines = [
            ["Réseau 2026", *blank[1:]],
            blank,
            headings,
            [],
            *(line for row in rows for line in (row, blank)),
        ]
        csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(
            map(change, line) for line in lines
        )
        (tmp_path / "saved").write_bytes(text.getvalue().encode(encoding))
        assert repr(READERS[name](tmp_path / "saved")).casefold() == clean


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("circuits.csv", "vlan b", "vlanb", "line 1: there is no column 'vlanb'; did you mean 'vlan b'?"),
        ("circuits.csv", "port b", "port a", "line 1: the column 'port a' comes twice"),
        ("circuits.csv", "school", "Clinic", "line 4: the name 'Clinic' is on line 3 too"),
        ("circuits.csv", "3,100,", "3,,", "line 3: 'vlan a' is empty"),
        (
            "circuits.csv",
            "clinic,2",
            "clinic,1E+15",
            "line 3: 'switch a' is '1E+15', which is not a datapath ID",
        ),
        ("circuits.csv", "Shares", "Shares,", "line 4: 'a port with the clinic' is under no heading"),
        ("circuits.csv", "school", '"school', "line 4: a quoted cell is broken"),
        ("circuits.csv", "name,", "x,1,3,5,2,3,5\nname,", "line 1: this row comes before the headings"),
        ("hydra.csv", "2.2/32", "2.2/24", "line 2: 'destination' is '192.0.2.2/24', which has bits set"),
        ("chains.csv", "Madrid,Berlin", "Madrid,\x1bBonn", "line 2: 'to': "),
        ("chains.csv", "30 20 40", "30 20", "line 2: 'cpu' has 2 numbers; give one for all 3"),
        ("cool/neighbours.csv", "200,2,3", "100,2,3", "line 3: a peer cannot be in AS 100"),
        (
            "cool/policies.csv",
            "drop",
            "deny",
            "line 2: 'action' is 'deny', which is not one of forward, drop",
        ),
        (
            "cool/customers.csv",
            ".0.1",
            ".0.1\nb,172.16.0.0/25,172.16.0.2",
            "line 3: 172.16.0.0/25 is part of",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, name, old, new, complaint):
    (tmp_path / "edited").write_text((EXAMPLES / name).read_text().replace(old, new, 1))
    with pytest.raises(InputError) as raised:
        READERS[name](tmp_path / "edited")
    assert complaint in str(raised.value) and str(raised.value).isprintable()
