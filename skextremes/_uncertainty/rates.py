"""Intervals that include the uncertainty of the rate of peaks over a threshold.

The number of peaks is independent of their sizes, so its log-likelihood is simply added to theirs.
In terms of the cube root r of its mean, a Poisson count N has the log-likelihood 3 N log r - r^3.
The third derivative is zero at the estimate r^3 = N, so this is very nearly quadratic in r. With v
the variance of the log rate, write

    rate = estimate * (1 + u sqrt(v) / 3)^3.

Then u is one more coefficient, whose estimate is 0 and whose log-likelihood is -u^2 / 2. That holds
for every group of rows that has a rate of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from .._checks import as_generator
from .._data.observations import Observations
from .._families.derivatives import Derivatives, Jet
from .._families.shape_transform import apply_shape_derivatives
from .._model.layout import Layout
from .._model.model import Estimate
from .._model.objective import Objective
from .._model.quantities import Expansion, Quantities, predictor_jacobian, through_predictors
from .._model.rates import rate_root
from .._optimize.maximand import Evaluation, Maximand, Penalty
from .._typing import Array
from .intervals import ConfidenceLimits, Intervals, Request, percentiles
from .resampling import bootstrap, check_resampling, count_blocks
from .skewed import RandomIntervals, SkewedIntervals


def level_quantities_with_rate(
    layout: Layout,
    sites: Array,
    designs: list[Array | None],
    peaks: Array,
    variance: Array,
    logged: bool,
) -> Quantities:
    """Return GPD return levels as functions of the coefficients followed by one u.

    There is a target for each column of `designs`. For each, `peaks` is the estimated number of
    peaks in the return period, and `variance` is that of the log rate. The level's excess over the
    threshold is

        scale (exp(shape x) - 1) / shape,    with x = log(peaks) + 3 log(rate_root).

    If `logged`, psi is the logarithm of the excess. Otherwise it is the excess itself, so that a
    lower limit can be negative where the true rate may be too low for the level to reach the
    threshold.
    """

    def function(coef: Array, targets: Array, order: int) -> Expansion:
        jacobian = predictor_jacobian(layout, designs, targets, coef.shape[1])
        # u, the last coefficient, follows the log scale and the shape as a third predictor.
        jacobian = np.pad(jacobian, [(0, 0), (0, 1), (0, 0)])
        jacobian[:, 2, -1] = 1.0
        log_scale, shape, u = Jet.variables(list(np.einsum("tki,ti->kt", jacobian, coef)))
        v = variance[targets]
        root = u.apply(rate_root(u.value, v), np.sqrt(v) / 3, 0 * u.value)
        x = 3 * root.log() + np.log(peaks[targets])
        # The standard excess z = (exp(shape x) - 1) / shape has z_x = exp(shape x).
        z, by_shape, by_shape_twice = apply_shape_derivatives(x.value, shape.value)
        by_x = np.exp(shape.value * x.value)
        standard = Derivatives.of(
            ("x", "shape"),
            z,
            {
                "x": by_x,
                "shape": by_shape,
                ("x", "x"): shape.value * by_x,
                ("x", "shape"): x.value * by_x,
                ("shape", "shape"): by_shape_twice,
            },
        )
        excess = log_scale.exp() * x.apply_with(shape, standard)
        return through_predictors(excess.log() if logged else excess, jacobian, order)

    center, unit = layout.model.center[sites], layout.model.unit[sites]
    return Quantities(sites, function, center, unit, np.full(len(peaks), logged))


class _ObjectiveWithRates(Objective):
    """The log-likelihood of the excesses, plus -u^2 / 2 for each of `n_rates` appended u."""

    def __init__(self, objective: Objective, n_rates: int) -> None:
        self.objective, self.n_rates, own = objective, n_rates, objective.penalty
        free = np.full(n_rates, np.inf)
        self.penalty = Penalty(
            np.r_[own.lower, -free],
            np.r_[own.upper, free],
            np.r_[own.longest_step, free],
            None if own.quadratic is None else np.pad(own.quadratic, (0, n_rates)),
            open_above=own.open_above,
        )

    def refit(self, coef: Array, weights: Array) -> Array:
        return _padded(self.objective.refit(coef[:, : -self.n_rates], weights), self.n_rates)

    def site_maximand(self, coef: Array, sites: Array, inflation: float) -> Maximand:
        """Return the excesses' maximand with the term -u^2 / 2 of each rate added."""
        n = self.n_rates
        excesses = self.objective.site_maximand(coef[:, :-n], sites, inflation)

        def maximand(trial: Array, problems: Array) -> Evaluation:
            value, gradient, information = excesses(trial[:, :-n], problems)
            u = trial[:, -n:]
            return Evaluation(
                value - (u * u).sum(axis=1) / 2,
                np.hstack([gradient, -u]),
                _with_identity(information, n),
            )

        return maximand


def _padded(coef: Array, count: int) -> Array:
    """Return the coefficients with `count` zeros appended, which are the estimates of the u."""
    return np.concatenate([coef, np.zeros((*coef.shape[:-1], count))], axis=-1)


def _with_identity(matrices: Array, count: int) -> Array:
    """Return the matrices with an identity block of size `count` appended on the diagonal."""
    size = matrices.shape[-1]
    whole = np.tile(np.eye(size + count), (len(matrices), 1, 1))
    whole[:, :size, :size] = matrices
    return whole


@dataclass
class _IntervalsWithRates(Intervals):
    """Intervals for a model whose last `n_rates` coefficients are the u of its rates.

    A refit to resampled peaks leaves the rates as they are, so the jackknife and the bootstrap add
    the rates' error afterwards.
    """

    n_rates: int = 1

    def jackknife(self) -> ConfidenceLimits:
        """Return the jackknife limits, with the delta-method variance due to the rates added."""
        n_sites, size = self.estimate.coef.shape
        own = np.zeros((n_sites, size - self.n_rates, size - self.n_rates))
        of_rates = _with_identity(own, self.n_rates)
        se = np.sqrt(super().jackknife().se ** 2 + self.variance(of_rates))
        freedom = count_blocks(self.data) - 1
        return self.around(se, special.stdtrit(freedom, self.request.upper_tail))

    def bootstrap(self) -> ConfidenceLimits:
        """Return the percentile limits, giving each resample its own standard normal u."""
        check_resampling(self.data)
        request, rng = self.request, as_generator(self.request.random_state)
        refit = partial(self.objective().refit, self.estimate.coef)
        draws = bootstrap(
            self.data, refit, request.n_resamples, rng, request.n_jobs, request.progress
        )
        draws[..., -self.n_rates :] = rng.normal(size=(len(draws), 1, self.n_rates))
        return percentiles(self.quantities.values(draws), self.request)


@dataclass
class _SkewedWithRates(SkewedIntervals, _IntervalsWithRates):
    """The `SkewedIntervals` of a fit that has both splines and rates of peaks."""


def intervals_with_rates(
    kind: type[Intervals],
    data: Observations,
    estimate: Estimate,
    objective: Callable[[], Objective],
    quantities: Quantities,
    request: Request,
    n_rates: int,
) -> Intervals:
    """Return intervals for functions of the coefficients followed by `n_rates` values of u.

    `kind` is the class of intervals that the fit would use without rates, and the next five
    arguments are those that it would take.
    """
    extended = replace(
        estimate,
        coef=_padded(estimate.coef, n_rates),
        naive=_with_identity(estimate.naive, n_rates),
        sandwich=_with_identity(estimate.sandwich, n_rates),
        rowwise=None if estimate.rowwise is None else _with_identity(estimate.rowwise, n_rates),
    )

    def joined() -> Objective:
        return _ObjectiveWithRates(objective(), n_rates)

    arguments = data, extended, joined, quantities, request
    if kind is RandomIntervals:
        return RandomIntervals(*arguments)
    with_rates = _IntervalsWithRates if kind is Intervals else _SkewedWithRates
    return with_rates(*arguments, n_rates=n_rates)
