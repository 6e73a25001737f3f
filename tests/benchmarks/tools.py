"""Timing, peak memory, and running R on the same data."""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..helpers import quiet


@dataclass
class Result:
    who: str
    seconds: float
    megabytes: float = np.nan
    value: float = np.nan


def seconds(function, budget=2.5):
    """The best time of as many calls as fit in the budget, and the last result."""
    times, start = [], time.perf_counter()
    while not times or time.perf_counter() - start < budget:
        before = time.perf_counter()
        with quiet():
            result = function()
        times.append(time.perf_counter() - before)
    return min(times), result


def measure(who, function, per=1, memory=True):
    """`function` returns the log-likelihood or score that it reached; `per` divides its time."""
    best, value = seconds(function)
    peak = np.nan
    if memory:
        tracemalloc.start()
        with quiet():
            function()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return Result(who, best / per, peak, np.nan if value is None else value)


@cache
def has_r(package):
    if not shutil.which("Rscript"):
        return False
    command = ["Rscript", "-e", f"library({package})"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def measure_r(package, frame, call, value, setup="", per=1):
    """Time `fit <- call` with the frame as `d`; `value` is an expression in `fit`."""
    if not has_r(package):
        return f"R {package}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        frame.to_csv(path, index=False)
        script = f"""
            suppressMessages(library({package})); d <- read.csv("{path.as_posix()}"); {setup}
            before <- sum(gc(reset = TRUE)[, 2]); times <- c(); peak <- NA
            while (sum(times) < 2.5) {{
                start <- Sys.time(); fit <- suppressWarnings({call})
                times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
                if (is.na(peak)) {{ g <- gc(); peak <- sum(g[, ncol(g)]) - before }}
            }}
            cat("\\n", min(times), peak, format({value}, digits = 12))
        """
        (Path(folder) / "run.R").write_text(script)
        command = ["Rscript", str(Path(folder) / "run.R")]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    best, peak, reached = map(float, output.split()[-3:])
    return Result(f"R {package}", best / per, peak, reached)


def duration(value):
    for size, unit in ((1, "s"), (1e-3, "ms"), (0, "µs")):
        if value >= size:
            return f"{value / (size or 1e-6):.3g} {unit}"


def report(work, *results):
    """Print table rows; times are compared with the first. A string names a peer that is absent."""
    for result in results:
        if isinstance(result, str):
            print(f"| {work} | {result} | skipped: not installed | | | |", flush=True)
        else:
            ratio = result.seconds / results[0].seconds
            ratio = "" if result is results[0] else f"{ratio:,.{0 if ratio > 20 else 2}f}"
            memory = "" if np.isnan(result.megabytes) else f"{result.megabytes:,.1f}"
            value = "" if np.isnan(result.value) else f"{result.value:.10g}"
            cells = work, result.who, duration(result.seconds), ratio, memory, value
            print("| " + " | ".join(cells) + " |", flush=True)
        work = ""
