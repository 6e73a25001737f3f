"""Deciding whether to use the compiled loops. No other module here loads without Numba.

Large work uses any loop that is *ready*: compiled in this process, or cached on disk by an earlier
one. Compiling takes seconds, so a loop that is not ready is compiled only when the time would be
repaid: by the work in hand, or by all the work that this process has already done without the loop.
A user then waits at most about twice as long as if all the work had been known in advance.
"""

import importlib
import importlib.util
import os
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from .._warnings import warn

#: The environment variable that turns the loops off if it is "0". If it is "1", all large work uses
#: them, however long they take to compile.
SWITCH = "SKEXTREMES_FAST"
#: Work is large if one pass over it has this many GEV likelihood terms. NumPy's path then takes
#: a tenth of a second or more, and a few such calls repay the half second of loading Numba.
FEWEST_TERMS = 200_000


class Loop(NamedTuple):
    """A compiled function, by its module in this folder and its name."""

    module: str
    name: str
    #: The number of terms that repays compiling: the time to compile, over the time saved per term.
    repaying_terms: float


# In this order, the loops were measured to take 11, 6, 3, 1.5, 1, 1 and 4 seconds to compile. The
# first time includes that of `abreast`, and the third loop needs the second too.
CLIMB = Loop("climb", "climb", 4e7)
LIMITS = Loop("limits", "find_limits", 4e7)
CENTRES = Loop("centres", "follow_centres", 4e7)
EVALUATE = Loop("likelihoods", "evaluate", 5e7)
VALUES = Loop("likelihoods", "values", 1e8)
TAILS = Loop("mixtures", "average_tails", 4e6)
PAIRS = Loop("pairs", "sum_pairs", 7e7)

#: For each loop, how many terms of large work this process has computed with NumPy instead.
_done_without: defaultdict[Loop, float] = defaultdict(float)


def is_large(n_terms: float) -> bool:
    """Return whether `n_terms` terms are enough for the compiled loops, and those are turned on."""
    return n_terms >= FEWEST_TERMS and os.environ.get(SWITCH) != "0"


def should_compile(loop: Loop, n_terms: float, whole_work: float = 0) -> bool:
    """Return whether to use `loop` for work of `n_terms` likelihood terms.

    If the work is a piece of something larger, `whole_work` is the number of terms in the whole.
    Large work for which the loop is not ready counts toward compiling it.
    """
    if not (is_large(max(n_terms, whole_work)) and _can_compile()):
        return False
    if os.environ.get(SWITCH) == "1" or _is_ready(loop):
        return True
    _done_without[loop] += n_terms
    return max(_done_without[loop], whole_work) >= loop.repaying_terms


def _is_ready(loop: Loop) -> bool:
    module = importlib.import_module(f".{loop.module}", __package__)
    return bool(getattr(module, loop.name).is_ready())


@cache
def _can_compile() -> bool:
    """Return whether Numba is installed, loads and is enabled. Warn once if it fails to load."""
    if importlib.util.find_spec("numba") is None:
        return False
    try:
        import numba
    except (ImportError, OSError) as error:
        warn(f"Numba is installed but does not load, so large fits are slower: {error}")
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)
