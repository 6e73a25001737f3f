"""Many random combinations of features, from seeds that the tests do not use."""

from collections import Counter

from joblib import Parallel, delayed

from ..combinations.features import draw
from ..combinations.rules import check
from .runner import row

FIRST_SEED = 20_000_000


def outcome(seed):
    try:
        return check(draw(seed))
    except Exception as error:
        print(f"{draw(seed)}\n    {type(error).__name__}: {str(error).strip()[:200]!r}", flush=True)
        return "failed"


def run(fraction):
    seeds = range(FIRST_SEED, FIRST_SEED + int(1500 * fraction))
    counts = Counter(Parallel(n_jobs=-1)(map(delayed(outcome), seeds)))
    names = ("answered", "excused", "refused", "failed")
    row("Answered", "With a doubt or a warning", "Refused", "Failed")
    row(*(counts[name] for name in names))
