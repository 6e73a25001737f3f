"""Cutting work into independent pieces, and running them in threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from joblib import effective_n_jobs, parallel_config

from ._progress import Progress

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def slices(total: int, size: int) -> list[slice]:
    """Return consecutive slices of at most `size` items that together cover ``range(total)``."""
    size = max(size, 1)
    return [slice(first, min(first + size, total)) for first in range(0, total, size)]


def map_threads(
    function: Callable[[Piece], Result],
    pieces: Sequence[Piece],
    n_jobs: int | None,
    progress: bool = False,
) -> Iterator[Result]:
    """Yield ``function(piece)`` for each piece, in order, with a progress bar if `progress` is set.

    NumPy releases the GIL, so threads suffice. They are not joblib's, which reports each result
    only after a pause of up to 10 ms.
    """
    bar = Progress(len(pieces), progress)
    is_alone = n_jobs in (None, 1) or len(pieces) < 2
    for result in map(function, pieces) if is_alone else _in_threads(function, pieces, n_jobs):
        bar.advance(1)
        yield result


def _in_threads(
    function: Callable[[Piece], Result], pieces: Sequence[Piece], n_jobs: int | None
) -> Iterator[Result]:
    with parallel_config(backend="threading"):
        n_threads = effective_n_jobs(n_jobs)
    # Each piece inherits the caller's context variables, which mute warnings and count work.
    context = copy_context()
    with ThreadPoolExecutor(n_threads) as pool:
        yield from pool.map(lambda piece: context.copy().run(function, piece), pieces)
