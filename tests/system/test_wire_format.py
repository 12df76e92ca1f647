"""The check that conftest.py makes of every message of the other tests, when they have ended."""

import pytest
import transcript
from os_ken.ofproto import ofproto_v1_3 as ofp
from wire_format import assert_well_formed, faults

pytestmark = pytest.mark.core


def test_tshark_notices_a_message_that_is_cut_short(tmp_path):
    features = bytes([4, ofp.OFPT_FEATURES_REPLY, 0, 32]) + bytes(28)
    assert list(faults(tmp_path, [features, features[:20]])) == [features[:20]]
    with pytest.raises(AssertionError, match=features[:20].hex()):
        assert_well_formed(tmp_path, {features, features[:20]}, set())


def test_tshark_finds_nothing_malformed(rig, tmp_path):
    rig.switch.ofctl("dump-table-features")
    assert len(transcript.from_switch) > 5
    assert_well_formed(tmp_path, transcript.from_switch, transcript.to_switch)
