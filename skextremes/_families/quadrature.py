"""Tanh-sinh quadrature on (0, 1), which copes with a quantile function's poles at the ends."""

import numpy as np

_GRID = np.linspace(-4.0, 4.0, 65)
_LOGITS = np.pi * np.sinh(_GRID)
LOG_NODES = -np.logaddexp(0, -_LOGITS)
NODES = np.exp(LOG_NODES)
WEIGHTS = (_GRID[1] - _GRID[0]) * np.pi * np.cosh(_GRID) * NODES * NODES[::-1]
