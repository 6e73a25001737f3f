"""Things that are timed: a call in this process, in R, or in another Python.

Each has `seconds()`, the time of one call, and after that the `value` that the call reached. That
is processor time, which leaves out what the host gave to others, unless `wall` is set.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

from ..helpers import quiet

#: A short call is repeated for so many seconds, which R's clock resolves to a part in 300.
SLICE = 0.3
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class InPython:
    """`function` returns the log-likelihood or score that it reached; `per` divides its time."""

    def __init__(self, who, function, per=1, memory=True, fast=True, wall=False):
        self.who, self.function, self.per, self.memory = who, function, per, memory
        self.fast, self.clock = fast, time.perf_counter if wall else time.process_time
        self.value = self.megabytes = np.nan

    @contextmanager
    def ready(self):
        """The first call compiles or loads what it needs, and the second shows the memory."""
        if self.memory:
            self.call()
            tracemalloc.start()
            self.call()
            self.megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        yield

    def call(self):
        with quiet(), mock.patch.dict(os.environ, SKEXTREMES_FAST=str(int(self.fast))):
            start = self.clock()
            value = self.function()
            seconds = self.clock() - start
        self.value = value if isinstance(value, float) else np.nan
        return seconds

    def seconds(self):
        times = []
        while sum(times) < SLICE:
            times.append(self.call())
        return np.mean(times) / self.per


class Elsewhere:
    """A script that answers each line of its input with a time, a peak of memory and a value."""

    per, value, megabytes = 1, np.nan, np.nan

    @contextmanager
    def running(self, command, **environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = os.environ | ONE_THREAD | environment
        with subprocess.Popen(command, env=environment, **pipes) as self.process:
            yield

    def seconds(self):
        print(file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("answer"):
                seconds, self.megabytes, self.value = map(float, line.split()[1:])
                return seconds / self.per
        raise RuntimeError(f"{self.who} ended without an answer.")


class InR(Elsewhere):
    """Times `fit <- call` with the frame as `d`; `value` is an expression in `fit`."""

    def __init__(self, package, frame, call, value, setup="", per=1, variant=""):
        self.who = f"R {package} {variant}".strip()
        self.package, self.frame, self.per = package, frame, per
        self.script = f"""
            suppressMessages(library({package})); d <- read.csv(commandArgs(TRUE)); {setup}
            used <- function() sum(proc.time()[1:2]); input <- file("stdin", "r"); peak <- NA
            while (length(readLines(input, 1))) {{
                before <- sum(gc(reset = TRUE)[, 2]); seconds <- 0; calls <- 0
                while (seconds < {SLICE}) {{
                    start <- used(); fit <- suppressWarnings({call})
                    seconds <- seconds + used() - start; calls <- calls + 1
                    if (is.na(peak)) {{ g <- gc(); peak <- sum(g[, ncol(g)]) - before }}
                }}
                cat("\\nanswer", seconds / calls, peak, format({value}, digits = 12), "\\n")
            }}
        """

    @property
    def is_installed(self):
        command = ["Rscript", "-e", f"library({self.package})"]
        return (
            shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
        )

    @contextmanager
    def ready(self):
        with tempfile.TemporaryDirectory() as folder:
            data, script = Path(folder) / "data.csv", Path(folder) / "run.R"
            self.frame.to_csv(data, index=False)
            script.write_text(self.script)
            with self.running(["Rscript", script, data]):
                yield


class InAnotherPython(Elsewhere):
    """Times the expression `call` after `setup`, with the package that is in `folder`."""

    def __init__(self, who, folder, setup, call):
        self.who, self.folder = who, folder
        self.script = "\n".join([
            "import sys, time, warnings",
            "warnings.simplefilter('ignore')",
            f"sys.path.insert(0, {str(folder)!r})",
            setup,
            f"{call}",
            "for _ in sys.stdin:",
            "    start, calls = time.process_time(), 0",
            f"    while time.process_time() - start < {SLICE}:",
            f"        value, calls = {call}, calls + 1",
            "    seconds = (time.process_time() - start) / calls",
            "    print('answer', seconds, 'nan', value if isinstance(value, float) else 'nan', "
            "flush=True)",
        ])  # fmt: skip

    def ready(self):
        return self.running([sys.executable, "-c", self.script], SKEXTREMES_FAST="0")


class Absent:
    """A peer that is not installed."""

    is_installed = False

    def __init__(self, who):
        self.who = who
