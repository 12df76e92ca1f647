"""TLS, with Open vSwitch's tools and Python's own library as the peers."""

import contextlib
import socket
import ssl

import pytest
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Channel, flow, listen

from knit.lab import LabError
from knit.lab.namespace import run
from knit.lab.network import Network
from knit.topology import load_topology


def keys(pki, name):
    return [
        f"--private-key={pki}/{name}.key",
        f"--certificate={pki}/{name}.pem",
        f"--ca-cert={pki}/authority.pem",
    ]


def serve(lab, pki, name):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pki / "authority.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(pki / f"{name}.pem", pki / f"{name}.key")
    return lab.cleanup.enter_context(context.wrap_socket(listen(lab), server_side=True))


@pytest.mark.core
def test_the_switch_dials_proves_itself_and_carries_long_replies(lab, pki):
    switch = lab.start_switch("--controller=ssl:127.0.0.1", "--peer-name=controller", *keys(pki, "switch"))
    switch.daemon.wait_for_log("trying again")
    server = serve(lab, pki, "controller")
    for _ in range(2):
        connection = server.accept()[0]
        assert connection.getpeercert()["subject"] == ((("commonName", "switch"),),)
        with contextlib.closing(Channel(connection)) as channel:
            channel.apply(*(flow(2, priority=priority) for priority in range(5000)))
            assert len(channel.items(parser.OFPFlowStatsRequest(DATAPATH))) == 5000


@pytest.mark.parametrize(
    "name, options, cause",
    [("stranger", [], "self-signed"), ("controller", ["--peer-name=other"], "mismatch")],
)
def test_the_switch_refuses_a_controller_that_it_cannot_verify(lab, pki, name, options, cause):
    server = serve(lab, pki, name)
    switch = lab.start_switch("--controller=ssl:127.0.0.1", *keys(pki, "switch"), *options)
    with pytest.raises(OSError):
        server.accept()
    switch.daemon.wait_for_log(cause)


def test_a_listener_admits_only_peers_with_a_trusted_certificate(lab, pki):
    def show(target, *options):
        return lab.core.run("ovs-ofctl", "-O", "OpenFlow14", *options, "show", f"{target}:127.0.0.1:7000")

    switch = lab.start_switch("--dpid=7", "--listen=pssl:7000", *keys(pki, "switch"))
    with pytest.raises(LabError):
        show("ssl", *keys(pki, "stranger"))
    with pytest.raises(LabError):
        show("tcp")
    with pytest.raises(LabError):
        lab.core.run("openssl", "s_client", "-tls1_2", "-connect", "127.0.0.1:7000")
    switch.daemon.wait_for_log("did not return a certificate")
    assert "dpid:0000000000000007" in show("ssl", *keys(pki, "controller"))


def test_a_key_that_is_not_the_certificates_stops_the_start(lab, pki):
    with pytest.raises(LabError, match="is not the key of"):
        lab.start_switch("--listen=pssl:7000", *keys(pki, "switch"), f"--private-key={pki}/stranger.key")


def test_tls_runs_from_an_in_band_switch_to_the_controller_and_outlasts_a_repair(lab, pki):
    server = serve(lab, pki, "controller")
    options = {
        "switch": ["--controller=inband", *keys(pki, "switch")],
        "root": ["--controller=ssl:127.0.0.1"],
    }
    network = Network(lab, load_topology("ring:3"), {0: "root", 2: "agent"}, ["--bfd-interval=0"], options)
    network.start()
    connection = server.accept()[0]
    assert connection.getpeercert()["subject"] == ((("commonName", "switch"),),)
    with contextlib.closing(Channel(connection)) as channel:
        channel.send(*(flow(2, priority=priority) for priority in range(5000)))
        network.cut(network.cables[0])
        assert len(channel.items(parser.OFPFlowStatsRequest(DATAPATH))) == 5000


@pytest.fixture(scope="module")
def chains(tmp_path_factory):
    """A root above `upper` above `lower`, which has signed the two ends; and an outsider under the root."""
    folder = tmp_path_factory.mktemp("chains")

    def issue(name, issuer, *extensions):
        request = ["openssl", "req", "-x509", "-noenc", "-newkey=ed25519", "-subj", f"/CN={name}"]
        signer = ["-CA", f"{folder}/{issuer}.pem", "-CAkey", f"{folder}/{issuer}.key"] if issuer else []
        files = ["-keyout", f"{folder}/{name}.key", "-out", f"{folder}/{name}.pem"]
        run([*request, *signer, *files, *(f"-addext={extension}" for extension in extensions)])

    for name, issuer in ("root", None), ("upper", "root"), ("lower", "upper"):
        issue(name, issuer)
    for name, issuer in ("switch", "lower"), ("controller", "lower"), ("outsider", "root"):
        issue(name, issuer, "basicConstraints=CA:FALSE", f"subjectAltName=DNS:{name}.test,IP:127.0.0.1")
    return folder


def bundle(chains, names):
    path = chains / f"{names}.bundle"
    path.write_text("".join((chains / f"{name}.pem").read_text() for name in names.split("+")))
    return path


def chained_keys(chains, shown="switch+lower+upper", trusted="root"):
    files = chains / "switch.key", bundle(chains, shown), bundle(chains, trusted)
    return [f"--{option}={file}" for option, file in zip(["private-key", "certificate", "ca-cert"], files)]


def meet(lab, chains, options, shown="controller+lower+upper", target="ssl:127.0.0.1"):
    """The peer trusts only the root. Returns the switch, its SNI names, and a function that connects."""
    dials, names = target.startswith("ssl"), []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if dials else ssl.PROTOCOL_TLS_CLIENT)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(chains / "root.pem")
    context.load_cert_chain(bundle(chains, shown), chains / f"{shown.split('+')[0]}.key")
    if dials:
        context.sni_callback = lambda connection, name, context: names.append(name)
        server = listen(lab)
    switch = lab.start_switch(f"--{'controller' if dials else 'listen'}={target}", *options)

    def connect():
        with lab.core.entered():
            plain = server.accept()[0] if dials else socket.create_connection(("127.0.0.1", 6653))
        with context.wrap_socket(plain, dials, server_hostname=None if dials else "switch.test") as secure:
            with contextlib.closing(Channel(secure)) as channel:
                channel.barrier()

    return switch, names, connect


@pytest.mark.parametrize("target", ["ssl:127.0.0.1", "pssl:6653"])
@pytest.mark.parametrize(
    "own, trusted, peer",
    [
        ("switch+lower+upper", "root", "controller+lower+upper"),
        ("switch+lower+upper", "upper", "controller+lower"),
        ("switch+lower+upper", "lower", "controller"),
        ("switch+lower+upper", "lower", "controller+lower+upper+root"),
        ("switch", "root+upper+lower", "controller"),
        ("switch", "lower+upper", "controller"),
    ],
)
def test_chains_may_be_shown_or_trusted_in_part(lab, chains, target, own, trusted, peer):
    switch, _, connect = meet(lab, chains, chained_keys(chains, own, trusted), peer, target)
    connect()
    assert "TLS failed" not in switch.daemon.log()


@pytest.mark.parametrize("target", ["ssl:127.0.0.1", "pssl:6653"])
@pytest.mark.parametrize(
    "trusted, options, peer, cause",
    [
        ("lower", [], "outsider", "self-signed certificate"),
        ("root", [], "controller", "issuer certificate"),
        ("root", ["--peer-name=.test"], "controller+lower+upper", "hostname mismatch"),
        ("lower", ["--peer-name=.test."], "controller", "hostname mismatch"),
        ("root", ["--peer-name=test"], "controller+lower+upper", "hostname mismatch"),
        ("root", ["--peer-name=*.test"], "controller+lower+upper", "hostname mismatch"),
    ],
)
def test_trust_reaches_no_further_than_was_said(lab, chains, target, trusted, options, peer, cause):
    switch, _, connect = meet(lab, chains, chained_keys(chains, trusted=trusted) + options, peer, target)
    with pytest.raises(OSError):
        connect()
    switch.daemon.wait_for_log(cause)


@pytest.mark.parametrize(
    "host, options, sent",
    [
        ("localhost", [], "localhost"),
        ("localhost", ["--peer-name=controller.test"], "localhost"),
        ("127.0.0.1", ["--peer-name=controller.test."], "controller.test"),
        ("127.0.0.1", ["--peer-name=127.0.0.1"], None),
        ("127.0.0.1", [], None),
    ],
)
def test_the_server_is_told_its_name_but_never_an_address(lab, chains, host, options, sent):
    _, names, connect = meet(lab, chains, chained_keys(chains) + options, target=f"ssl:{host}")
    connect()
    assert names == [sent]
