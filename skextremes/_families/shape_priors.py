"""Log priors of the shape, each with its two derivatives, for arrays and compiled loops alike."""

import numpy as np

from .._typing import Numbers


def coles_dixon(shape: Numbers, power: float, rate: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """-rate (shape / (1 - shape))^power, for a shape between 0 and 1.

    With v = shape (1 - shape), the slope is value power / v, and the second derivative is
    slope (power - 1 + 2 shape) / v.
    """
    value = -rate * (shape / (1 - shape)) ** power
    v = shape * (1 - shape)
    slope = value * power / v
    return value, slope, slope * (power - 1 + 2 * shape) / v


def martins_stedinger(shape: Numbers, a: float, b: float) -> tuple[Numbers, Numbers, Numbers]:
    """(a - 1) log(0.5 + shape) + (b - 1) log(0.5 - shape)."""
    left, right, above, below = a - 1, b - 1, 0.5 + shape, 0.5 - shape
    return (
        left * np.log(above) + right * np.log(below),
        left / above - right / below,
        -left / above**2 - right / below**2,
    )
