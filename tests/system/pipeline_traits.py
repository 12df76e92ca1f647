"""Which features one random pipeline combines. Open vSwitch 3.1 fails on some combinations."""

from drawn_frames import PROTOCOLS

PLAIN_VERSION = "OpenFlow10"  # with Nicira's flow-mods, as ovs-ofctl speaks by default
VERSIONS = ["OpenFlow13", "OpenFlow14", "OpenFlow15"]


class Traits:
    def __init__(self, rng):
        self.version = rng.choice([*VERSIONS, *VERSIONS, PLAIN_VERSION])
        self.is_plain = self.version == PLAIN_VERSION
        self.protocols = rng.sample(list(PROTOCOLS), 2)
        self.has_inner_tags = rng.random() < 0.5
        self.may_limit = rng.random() < 0.3
        self.has_action_set = not self.is_plain and rng.random() < 0.5
        # Once a clone has written a group to its action set, actset_output stays unset outside it too.
        self.matches_set_output = self.has_action_set and rng.random() < 0.5
        # It aborts if a packet that has an action set pauses, or loses its MPLS header.
        self.may_pause = not self.has_action_set and rng.random() < 0.5
        self.may_pop_mpls = not self.has_action_set and not self.may_pause and self.has("mpls")
        # It skips the action set after an exit. An exit in a bucket spoils a later pause or MPLS pop.
        self.may_exit = not (self.has_action_set or self.may_pause or self.may_pop_mpls)
        # It crashes if a resumed packet learns.
        self.learns_from_ports = not self.may_pause
        # It hangs on a meter before a nested action, if it also sets ARP or ICMP fields or checks a length.
        self.may_meter = not self.is_plain and not self.has("arp", "icmp") and rng.random() < 0.5
        # It takes the type of a neighbour discovery option for TCP's flags.
        self.learns_fin_timeouts = not self.has("icmp6")

    def has(self, *prefixes):
        return any(protocol.startswith(prefixes) for protocol in self.protocols)
