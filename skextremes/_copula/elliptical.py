"""The Gaussian and Student laws behind the copulas: densities, quantiles and probabilities.

A *latent* vector s has this law, with the correlation matrix R. Each of its values is the same
quantile of its own margin as the characteristic that it stands for. Infinite degrees of freedom,
`df`, give the Gaussian law. Unless a function says otherwise, each row has its own R
(rows, size, size) and its own df (rows,).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._families.orthant import both_above
from .._parallel import slices
from .._saving import saved_as
from .._typing import Array
from .interface import DRAWN, Tails

#: Smaller tail probabilities are raised to this, so that Student's quantile stays finite.
_LEAST_STUDENT_TAIL = 1e-100
#: The level of a Kendall probability is kept below this, so that its quantile is finite too.
_MOST_LEVEL = 1 - 1e-15
#: The number of points in an integral, which trades time for accuracy. Sobol's points are balanced
#: only in powers of two.
_POINTS = 4096
#: A Kendall probability has an inner integral at each outer point, so both have fewer points.
_OUTER_POINTS, _INNER_POINTS = 2048, 64
#: The rows times points that are integrated at once, which trades memory for Python's overhead.
_POINTS_AT_ONCE = 500_000
#: Limits that agree to this many decimals are integrated in the order given. The order moves the
#: answer in about its fifth digit, and must not depend on a machine's rounding.
_TIED_DECIMALS = 9


def is_gaussian(df: Array) -> bool:
    """Return whether the rows are Gaussian. Those of one model are all Gaussian or all Student."""
    return bool(np.isinf(df).all())


def latent_cdf(s: Array, df: Array) -> Array:
    """Return T(s), the distribution function of one latent value."""
    return special.ndtr(s) if is_gaussian(df) else special.stdtr(df, s)


def latent_ppf(p: Array, df: Array) -> Array:
    """Return T^-1(p). Student's quantile is found in the lower tail, and mirrored for the upper."""
    if is_gaussian(df):
        return special.ndtri(p)
    lower = special.stdtrit(df, np.maximum(np.minimum(p, 1 - p), _LEAST_STUDENT_TAIL))
    return np.where(p < 0.5, lower, -lower)


def to_latent(score: Array, df: Array) -> Array:
    """Return T^-1(Phi(score)), by way of the lower tail, where probabilities do not round to 1."""
    if is_gaussian(df):
        return score
    return -np.sign(score) * latent_ppf(special.ndtr(-np.abs(score)), df)


class LogGenerator(NamedTuple):
    """G(M), G'(M) and G''(M) of `generator`. The Gaussian's derivatives are scalar constants."""

    value: Array
    slope: Array
    curvature: Array


def generator(square: Array, df: Array, size: int) -> LogGenerator:
    """Return G at M = s' R^-1 s, where G(M) - log|R| / 2 is the log density of d = `size` values.

    Gaussian:  G = -(M + d log(2 pi)) / 2
    Student:   G = log(Gamma(p) / Gamma(df / 2)) - d log(df pi) / 2 - p log(1 + M / df),

    with the power p = (df + d) / 2.
    """
    if is_gaussian(df):
        value = -0.5 * (square + size * np.log(2 * np.pi))
        return LogGenerator(value, np.array(-0.5), np.array(0.0))
    power = (df + size) / 2
    constant = special.gammaln(power) - special.gammaln(df / 2) - size / 2 * np.log(df * np.pi)
    slope = -power / (df + square)
    return LogGenerator(constant - power * np.log1p(square / df), slope, -slope / (df + square))


@cache
def _sobol_points(count: int, size: int) -> Array:
    """Return points spread evenly over the unit cube. The seed is fixed so that answers repeat."""
    from scipy.stats import qmc

    return qmc.Sobol(size, seed=0).random(count)


def sample_orthant(
    upper: Array, correlation: Array, df: Array, count: int, last: bool = False
) -> tuple[Array, Array]:
    """Return points below `upper` (rows, size), and weights whose mean is P(s < upper).

    This is Genz's separation of variables. Write s = L x, with L the Cholesky factor of R. Given
    the k values before it, x_k is `stretch` times a latent value with df + k degrees of freedom:

        stretch^2 = (df + sum_j<k x_j^2) / (df + k),   or 1 if Gaussian.

    So s_k is below its limit with the probability

        mass_k = T((upper_k - sum_j<k L_kj x_j) / (L_kk stretch)).

    Each x_k is drawn from that part of its law, and the weight is the product of the masses. No
    point falls outside the region, so the relative error stays small in the tails.

    The weights do not need the last variable, which is drawn only if `last`. The points are
    (rows, count, size), and the weights (rows, count).
    """
    n_rows, size = upper.shape
    cholesky, df = np.linalg.cholesky(correlation), df[:, None]
    x, weight = np.zeros((n_rows, count, size)), np.ones((n_rows, count))
    for k in range(size):
        centre = (x[:, :, :k] @ cholesky[:, k, :k, None])[:, :, 0]
        stretch = 1.0 if is_gaussian(df) else np.sqrt((df + (x**2).sum(axis=2)) / (df + k))
        limit = (upper[:, k, None] - centre) / (cholesky[:, k, k, None] * stretch)
        mass = latent_cdf(limit, df + k)
        weight *= mass
        if last or k < size - 1:
            drawn = np.clip(mass * _sobol_points(count, size)[:, k], *DRAWN)
            x[:, :, k] = stretch * latent_ppf(drawn, df + k)
    return x @ cholesky.transpose(0, 2, 1), weight


def all_below(upper: Array, correlation: Array, df: Array, count: int = _POINTS) -> Array:
    """Return P(s < upper in every variable).

    For two variables it is exact, unless a lower `count` asks for haste. Otherwise the tightest
    limit goes first, since the first mass is exact and only the others vary.
    """
    if upper.shape[1] == 2 and count == _POINTS:
        first, second = -upper.T
        return both_above(first, second, correlation[:, 0, 1], None if is_gaussian(df) else df)
    order = np.argsort(upper.round(_TIED_DECIMALS), axis=1, kind="stable")
    rows = np.arange(len(upper))[:, None]
    upper = upper[rows, order]
    correlation = correlation[rows[:, :, None], order[:, :, None], order[:, None, :]]
    probability = np.empty(len(upper))
    for part in slices(len(upper), _POINTS_AT_ONCE // count):
        _, weight = sample_orthant(upper[part], correlation[part], df[part], count)
        probability[part] = weight.mean(axis=1)
    return probability


def any_above(limit: Array, correlation: Array, df: Array, count: int = _POINTS) -> Array:
    """Return P(s > limit in some variable), as a sum over which variable is the first to be:

        sum_k P(s_j < limit_j for all j < k, and -s_k < -limit_k).

    Unlike 1 - `all_below`, this keeps its relative accuracy when it is small.
    """
    total = np.zeros(len(limit))
    for k in range(limit.shape[1]):
        sign = np.append(np.ones(k), -1.0)
        flipped = correlation[:, : k + 1, : k + 1] * np.outer(sign, sign)
        total += all_below(limit[:, : k + 1] * sign, flipped, df, count)
    return np.minimum(total, 1.0)


def kendall_exceedance(limit: Array, correlation: Array, df: Array) -> Array:
    """Return P(H(s) > H(limit)), where H is the joint distribution function.

    With level = 1 - H(limit), such an event has T(s_k) >= H(s) > 1 - level in every variable. So
    we sample only the region where each -s_k is below T^-1(level); -s has the same law as s. The
    answer is the weight of those points that have 1 - H(s) < level.
    """
    level, probability = any_above(limit, correlation, df), np.zeros(len(limit))
    for i in np.flatnonzero(level > 0):
        corner = np.full((1, limit.shape[1]), latent_ppf(np.minimum(level[i], _MOST_LEVEL), df[i]))
        (reflected,), (weight,) = sample_orthant(
            corner, correlation[i, None], df[i, None], _OUTER_POINTS, last=True
        )
        repeated = np.full(_OUTER_POINTS, i)
        drawn_level = any_above(-reflected, correlation[repeated], df[repeated], _INNER_POINTS)
        probability[i] = np.mean(weight * (drawn_level < level[i]))
    return probability


@saved_as("elliptical copula")
class EllipticalCopula(NamedTuple):
    """The Gaussian or Student `Copula`, with a correlation matrix and a df for each row."""

    correlation: Array
    df: Array

    def take(self, rows: Array) -> "EllipticalCopula":
        return EllipticalCopula(self.correlation[rows], self.df[rows])

    def of_pair(self, first: int, second: int) -> "EllipticalCopula":
        return EllipticalCopula(self.correlation[:, [first, second]][..., [first, second]], self.df)

    def log_density(self, scores: Array) -> Array:
        """Return the joint log density of the latent values, less those of their margins."""
        correlation, df = self
        s = to_latent(scores, df[:, None])
        square = (s * np.linalg.solve(correlation, s[..., None])[..., 0]).sum(axis=-1)
        joint = generator(square, df, s.shape[-1]).value - np.linalg.slogdet(correlation)[1] / 2
        return joint - generator(s**2, df[:, None], 1).value.sum(axis=-1)

    def probability(self, event: str, scores: Array) -> Array:
        limit = to_latent(scores, self.df[:, None])
        if event == "all":  # -s has the same law as s
            return all_below(-limit, self.correlation, self.df)
        if event == "kendall":
            return kendall_exceedance(limit, self.correlation, self.df)
        return {"below": all_below, "any": any_above}[event](limit, self.correlation, self.df)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Tails:
        """Draw Gaussian latent values. Student's are those over the root of chi-squared / df."""
        noise = rng.normal(size=(*shape, self.correlation.shape[-1], 1))
        latent = (np.linalg.cholesky(self.correlation) @ noise)[..., 0]
        if not is_gaussian(self.df):
            latent /= np.sqrt(rng.chisquare(self.df, shape) / self.df)[..., None]
        return latent_cdf(-np.abs(latent), self.df[:, None]), latent < 0

    def conditional_quantiles(
        self, target: int, given: list[int], scores: Array, q: Array
    ) -> Tails:
        """Return the quantiles of one latent value, given m others, x.

        With A their correlation matrix and r their correlations with the target, that has df + m
        degrees of freedom, the centre r' A^-1 x, and the squared scale

            (1 - r' A^-1 r) (df + x' A^-1 x) / (df + m),

        whose second factor is 1 for the Gaussian law.
        """
        df, m, x = self.df, len(given), to_latent(scores, self.df[:, None])
        A, r = self.correlation[:, given][:, :, given], self.correlation[:, given, target]
        solved_r, solved_x = np.moveaxis(np.linalg.solve(A, np.stack([r, x], axis=-1)), -1, 0)
        centre, squared_scale = (x * solved_r).sum(axis=1), 1 - (r * solved_r).sum(axis=1)
        if not is_gaussian(df):
            squared_scale *= (df + (x * solved_x).sum(axis=1)) / (df + m)
        latent = centre[:, None] + np.sqrt(squared_scale)[:, None] * latent_ppf(q, df[:, None] + m)
        return latent_cdf(-np.abs(latent), df[:, None]), latent < 0
