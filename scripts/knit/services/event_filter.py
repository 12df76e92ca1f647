"""Algorithm 1 of the COOL thesis: only a flow's first packet-in is an event."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Decision = TypeVar("Decision")


class EventFilter(Generic[Key, Decision]):
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.decisions: dict[Key, Decision] = {}
        self.n_events = self.n_filtered = 0

    @property
    def is_full(self) -> bool:
        return len(self.decisions) >= self.capacity

    def decide(self, key: Key, on_new_flow: Callable[[], Decision | None]) -> Decision | None:
        """What was decided for the flow. `on_new_flow` must not wait, or a second packet could overtake it.

        A flow stays new while it decides nothing, or while there is no room.
        """
        if key in self.decisions:
            self.n_filtered += 1
        elif not self.is_full and (decision := on_new_flow()) is not None:
            self.n_events += 1
            self.decisions[key] = decision
        return self.decisions.get(key)

    def forget(self, is_over: Callable[[Key, Decision], bool]) -> dict[Key, Decision]:
        over = {key: decision for key, decision in self.decisions.items() if is_over(key, decision)}
        for key in over:
            del self.decisions[key]
        return over
