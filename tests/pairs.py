"""Pairs of extremes with a known law, simulated and evaluated without the package."""

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

#: Each law's parameter at about the dependence of the wave and surge record, and at a stronger one.
MODERATE = {"logistic": 0.75, "husler-reiss": 1.0, "gaussian": 0.65}
STRONG = {"logistic": 0.4, "husler-reiss": 2.5, "gaussian": 0.9}
WEAK = {"logistic": 0.92, "husler-reiss": 0.6, "gaussian": 0.2}
#: Both margins are generalised Pareto throughout, so that the model is true at any threshold.
MARGINS = {"wave": stats.genpareto(-0.1, 1, 1.5), "surge": stats.genpareto(0.15, 0, 0.1)}
#: A Hüsler-Reiss pair is the maximum of this many storms. The chance that a later one would have
#: been the largest is negligible.
_STORMS = 60


def upper_chances(law, parameter, n, rng):
    """Each value's chance of being exceeded, (n, 2)."""
    if law == "gaussian":
        return special.ndtr(rng.multivariate_normal([0, 0], [[1, parameter], [parameter, 1]], n))
    if law == "logistic":  # as a positive stable mixture
        a, angle = parameter, rng.uniform(0, np.pi, (n, 1))
        stable = (np.sin((1 - a) * angle) / rng.exponential(size=(n, 1))) ** ((1 - a) / a)
        stable *= np.sin(a * angle) / np.sin(angle) ** (1 / a)
        return -np.expm1(-((rng.exponential(size=(n, 2)) / stable) ** a))
    # Each storm is shared between the two, in a ratio that is a mixture of two lognormals.
    a, size = 2 / parameter, (n, _STORMS)
    share = special.expit(a * rng.normal(size=size) + a * a * rng.choice([-0.5, 0.5], size))
    strength = 2 / rng.exponential(size=size).cumsum(axis=1)
    return -np.expm1(-1 / np.max(strength * [share, 1 - share], axis=2).T)


def simulate(law, parameter, n=3000, seed=0):
    chances = upper_chances(law, parameter, n, np.random.default_rng([34, seed]))
    return pd.DataFrame({k: m.isf(p) for (k, m), p in zip(MARGINS.items(), chances.T, strict=True)})


def copula(law, parameter, u, v):
    if law == "gaussian":
        return u + v - 1 + both_exceed(law, parameter, 1 - u, 1 - v)
    x, y = -np.log(u), -np.log(v)
    if law == "logistic":
        return np.exp(-((x ** (1 / parameter) + y ** (1 / parameter)) ** parameter))
    turn = parameter / 2 * np.log(x / y)
    return np.exp(-x * special.ndtr(1 / parameter + turn) - y * special.ndtr(1 / parameter - turn))


def both_exceed(law, parameter, p, q):
    """The chance that both pass the levels which they pass alone with the chances p and q."""
    if law != "gaussian":
        return p + q - 1 + copula(law, parameter, 1 - p, 1 - q)
    a, b, root = stats.norm.isf(p), stats.norm.isf(q), np.sqrt(1 - parameter**2)

    def integrand(s):
        return np.exp(-s * s / 2) / np.sqrt(2 * np.pi) * special.ndtr((parameter * s - b) / root)

    return integrate.quad(integrand, a, a + 12, epsabs=0, epsrel=1e-11)[0]


def corner(law, parameter, period):
    """The equally rare values that are passed together once in `period` rows, and their chance."""

    def surplus(log_p):
        return np.log(both_exceed(law, parameter, np.exp(log_p), np.exp(log_p)) * period)

    p = np.exp(optimize.brentq(surplus, -np.log(period), np.log(0.5)))
    return [margin.isf(p) for margin in MARGINS.values()], p
