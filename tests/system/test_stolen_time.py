"""The benchmarks' warning of a host that holds the CPUs back."""

import pytest

from knit.benchmarks.stolen_time import warning_of_stolen_time


@pytest.mark.parametrize(
    "later, share",
    [
        ("500 0 100 630 0 0 0 970 400 0", "7.0%"),
        ("500 0 100 690 0 0 0 910 0 0", None),
        ("100 0 0 200 0 0 0 900 0 0", None),
    ],
)
def test_only_what_was_stolen_meanwhile_counts(tmp_path, capsys, later, share):
    path = tmp_path / "stat"
    path.write_text("cpu  100 0 0 200 0 0 0 900 0 0\ncpu0 1 2 3\n")
    with warning_of_stolen_time("cool", path):
        path.write_text(f"cpu  {later}\ncpu0 1 2 3\n")
    warning = capsys.readouterr().err
    assert f"took {share} of this machine's CPU time during cool" in warning if share else warning == ""
