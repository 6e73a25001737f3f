"""Whether to use the compiled loops. This is the one module here that does not import Numba."""

import importlib.util
import os
from functools import cache

from .._warnings import warn

#: The environment variable that turns them off, if it is "0".
SWITCH = "SKEXTREMES_FAST"
#: Work is large if one pass over it has so many terms of a GEV likelihood. NumPy's path then takes
#: a tenth of a second or more, and a few such calls repay the half second of loading Numba.
FEWEST_TERMS = 200_000


def is_large(n_terms: float) -> bool:
    """It depends on the work alone, so that no answer depends on what was run before."""
    return n_terms >= FEWEST_TERMS and os.environ.get(SWITCH) != "0"


def should_compile(n_terms: float) -> bool:
    return is_large(n_terms) and _can_compile()


@cache
def _can_compile() -> bool:
    if importlib.util.find_spec("numba") is None:
        return False
    try:
        import numba
    except (ImportError, OSError) as error:
        warn(f"Numba is installed but does not load, so large fits are slower: {error}")
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)
