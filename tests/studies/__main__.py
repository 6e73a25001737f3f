"""Run simulation studies: python -m tests.studies [name ...] [--fraction F]"""

import argparse
import importlib
import pkgutil
from pathlib import Path

NAMES = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
NAMES = [name for name in NAMES if name not in ("__main__", "runner")]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
parser.add_argument("--fraction", type=float, default=1.0, help="share of the repetitions to run")
arguments = parser.parse_args()
for name in arguments.names or NAMES:
    study = importlib.import_module(f"{__package__}.{name}")
    print(f"\n## {name}: {study.__doc__}\n", flush=True)
    study.run(arguments.fraction)
