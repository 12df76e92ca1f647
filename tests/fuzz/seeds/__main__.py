"""Usage: python3 -m seeds FOLDER TARGET...    Writes each target's seeds into FOLDER/TARGET."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from . import frames, metrics, offloads, openflow, protocols, registry, state, text

MAKERS: dict[str, Callable[[], Iterator[bytes]]] = {
    "openflow10": lambda: openflow.with_restarts(openflow.seeds_1_0()),
    "openflow13": lambda: openflow.with_restarts(openflow.Later(4).seeds()),
    "openflow14": lambda: openflow.with_restarts(openflow.Later(5).seeds()),
    "frames": frames.seeds,
    "offloads": offloads.seeds,
    "text": text.seeds,
    "bfd": protocols.bfd_seeds,
    "etdp": protocols.etdp_seeds,
    "hddp": protocols.hddp_seeds,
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
