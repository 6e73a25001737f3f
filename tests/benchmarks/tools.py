"""Timing contenders in turn, and printing their rows of the table."""

import time
from contextlib import ExitStack

import numpy as np

#: Each contender runs once in a round. There are at least the first number of rounds, and up to the
#: second while they have taken under so many seconds.
FEWEST_ROUNDS, MOST_ROUNDS, BUDGET = 3, 11, 12


def alternate(contenders):
    """Times (rounds, contenders). A change in the host's speed then falls on all alike."""
    with ExitStack() as stack:
        for contender in contenders:
            stack.enter_context(contender.ready())
        times, start = [], time.perf_counter()
        while len(times) < MOST_ROUNDS:
            times.append([contender.seconds() for contender in contenders])
            if len(times) >= FEWEST_ROUNDS and time.perf_counter() - start > BUDGET:
                break
    return np.array(times)


def duration(value):
    for size, unit in ((1, "s"), (1e-3, "ms"), (0, "µs")):
        if value >= size:
            return f"{value / (size or 1e-6):.3g} {unit}"


def spread(ratios):
    """The median, with the least and the greatest."""
    least, median, greatest = np.quantile(ratios, [0, 0.5, 1])
    digits = 0 if median > 20 else 1 if median > 3 else 2
    return f"{median:,.{digits}f} ({least:,.{digits}f} to {greatest:,.{digits}f})"


def report(work, *contenders):
    """Print a row for each. Its ratios are to the first contender's time in the same round."""
    installed = [each for each in contenders if getattr(each, "is_installed", True)]
    times = alternate(installed)
    for each in contenders:
        cells = ["skipped: not installed", "", "", ""]
        if each in installed:
            own = times[:, installed.index(each)]
            cells = [
                duration(np.median(own)),
                "" if each is installed[0] else spread(own / times[:, 0]),
                "" if np.isnan(each.megabytes) else f"{each.megabytes:,.1f}",
                "" if np.isnan(each.value) else f"{each.value:.10g}",
            ]
        print("| " + " | ".join([work, each.who, *cells]) + " |", flush=True)
        work = ""
