"""Warnings about the stations of one call, of which each kind is given once."""

from collections import Counter

from .._warnings import warn


class Notes:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, message: str) -> None:
        self._first.setdefault(kind, message)
        self._counts[kind] += 1

    def give(self) -> None:
        for kind, message in self._first.items():
            others = self._counts[kind] - 1
            warn(message + f" The like holds at {others:,} more site(s)." * (others > 0))
