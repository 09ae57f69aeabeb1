"""Lets threads add their results to shared sums in a fixed order, without waiting for each other."""

from collections.abc import Callable, Sequence
from threading import Lock
from typing import Generic, TypeVar

T = TypeVar("T")


class OrderedReduction(Generic[T]):
    """Passes every item to every reducer. Each reducer takes the items one at a time, in order of their numbers.

    The thread that hands an item in usually does all its work, while the item is still in cache. If a reducer has
    not yet reached that item, the work is left to whichever thread finishes the item before.
    """

    def __init__(self, reducers: Sequence[Callable[[T], None]]) -> None:
        self._reducers, self._lock = reducers, Lock()
        self._items: dict[int, T | None] = {}
        self._turn = [0] * len(reducers)
        self._free = set(range(len(reducers)))

    def submit(self, number: int, item: T | None) -> None:
        """Hands in an item, or None to skip its number. Numbers start from 0. A call of `work` must follow."""
        with self._lock:
            self._items[number] = item

    def work(self) -> None:
        """Runs reducers until none is both free and able to take its next item."""
        while (reducer := self._claim()) is not None:
            turn = self._turn[reducer]
            if (item := self._items[turn]) is not None:
                self._reducers[reducer](item)
            with self._lock:
                self._turn[reducer] += 1
                self._free.add(reducer)
                if min(self._turn) > turn:
                    del self._items[turn]

    def _claim(self) -> int | None:
        """Claims a reducer that can run. The one on the oldest item goes first, so that the item can be freed."""
        with self._lock:
            ready = [reducer for reducer in self._free if self._turn[reducer] in self._items]
            reducer = min(ready, key=self._turn.__getitem__, default=None)
            self._free.discard(reducer)
            return reducer
