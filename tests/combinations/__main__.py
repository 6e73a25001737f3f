"""Show the case of each seed that is given, and raise its failure."""

import sys

from .features import draw
from .rules import check

for seed in sys.argv[1:]:
    print(case := draw(int(seed)))
    print(check(case))
