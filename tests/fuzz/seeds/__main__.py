"""Usage: python3 -m seeds FOLDER TARGET...    Writes each target's seeds into FOLDER/TARGET."""

import sys
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from . import frames, groups, lldp, messages, metrics, offloads, openflow, protocols, registry, state, text

MAKERS: dict[str, Callable[[], Iterator[bytes]]] = {
    "openflow10": lambda: openflow.with_restarts(
        chain(openflow.seeds_1_0(), messages.seeds(1), groups.message_seeds(1))
    ),
    "openflow13": lambda: openflow.with_restarts(chain(openflow.Later(4).seeds(), messages.seeds(4))),
    "openflow14": lambda: openflow.with_restarts(chain(openflow.Later(5).seeds(), messages.seeds(5))),
    "openflow15": lambda: openflow.with_restarts(
        chain(messages.Latest().seeds(), messages.seeds(6), groups.message_seeds(6))
    ),
    "frames": frames.seeds,
    "offloads": offloads.seeds,
    "text": lambda: chain(text.seeds(), groups.text_seeds()),
    "bfd": protocols.bfd_seeds,
    "etdp": protocols.etdp_seeds,
    "hddp": protocols.hddp_seeds,
    "lldp": lldp.seeds,
    "metrics": metrics.seeds,
    "state": state.seeds,
    "registry": registry.seeds,
}


def main() -> None:
    for target in sys.argv[2:]:
        folder = Path(sys.argv[1], target)
        folder.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(MAKERS[target]()):
            (folder / f"{number:03}").write_bytes(seed)


if __name__ == "__main__":
    main()
