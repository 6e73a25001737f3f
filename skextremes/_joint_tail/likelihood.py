"""The censored likelihood of two columns over their thresholds (Coles 2001, section 8.3.1).

A share lambda of the rows pass a column's threshold u, and above it the column has

    1 - F(y) = lambda exp(-r),    r = log(1 + shape (y - u) / scale) / shape.

A value at or below its threshold is censored, with F = 1 - lambda. A row adds the logarithm of the
copula, differentiated in each value that passes, and the log densities of those values. The shares
are not searched: each is its number of exceedances over n + 1.

The coefficients are the log scale and the shape of each column in turn, with its excesses measured
in their mean, and then the law's own.
"""

from typing import NamedTuple

import numpy as np

from .._data.observations import Observations
from .._families.gpd import GPD, log_intensity, starting_scale
from .._model.model import Estimate
from .._model.objective import Objective
from .._model.sandwich import Sandwich
from .._optimize.maximand import Evaluation, Maximand, Penalty
from .._optimize.newton import Solution, maximize
from .._typing import Array
from .._work import TERMS_PER_UNIT, spend
from .laws import PassingShares, TailLaw

#: Where each margin's two coefficients lie, and the position of the law's.
SPANS, DEPENDENCE = (slice(0, 2), slice(2, 4)), 4
#: Which of the law's three variables each coefficient acts through.
_VARIABLE = np.array([0, 0, 1, 1, 2])
#: The log scale is kept within this of 0. Only a search that runs away gets so far.
_FARTHEST_LOG_SCALE = 30.0
#: The solver's longest steps. Longer ones in a shape often leave the support.
_LONGEST_STEPS = np.array([1.0, 0.4, 1.0, 0.4, 1.5])
#: The shape from the moments is kept within these, beyond which it is a poor start.
_STARTING_SHAPES = -0.3, 0.35
#: A row of this likelihood is about this many times the work of a GEV's.
_WORK_OF_A_ROW = 6
_GPD = GPD()


class TailRows(NamedTuple):
    """The rows in which some value passes, and a last one that stands for all the others.

    Attributes
    ----------
    origin : (rows - 1,)
        The number of each among the training rows.
    excess, passes : (2, rows)
        Each value's excess in units of `unit`, or 0; and 1 where it passes, or else 0.
    weight : (rows,)
        The frequency of each row.
    n_passing, share, unit : (2,)
        Each column's weighted number of exceedances, its lambda, and its mean excess.
    """

    origin: Array
    excess: Array
    passes: Array
    weight: Array
    n_passing: Array
    share: Array
    unit: Array

    @classmethod
    def of(cls, data: Observations, thresholds: Array) -> "TailRows":
        first, second = data.y.T
        origin = np.flatnonzero((first > thresholds[0]) | (second > thresholds[1]))
        excess, weight = np.zeros((2, len(origin) + 1)), np.ones(len(origin) + 1)
        np.maximum((data.y[origin] - thresholds).T, 0.0, out=excess[:, :-1])
        if data.weight is not None:
            weight[:-1] = data.weight[origin]
        weight[-1] = max(data.total_weight - weight[:-1].sum(), 0.0)
        passes = np.sign(excess)
        count = passes @ weight
        unit = np.divide(excess @ weight, count, out=np.ones(2), where=count > 0)
        share = count / (data.total_weight + 1)
        return cls(origin, excess / unit[:, None], passes, weight, count, share, unit)

    @property
    def n_both(self) -> float:
        """The weighted number of rows that pass both thresholds."""
        return float(self.passes[0] * self.passes[1] @ self.weight)

    def passing_shares(self) -> PassingShares:
        first, second = self.share.tolist()
        return PassingShares(first, second, self.n_both * first / float(self.n_passing[0]))

    def merged(self, weights: Array) -> Array:
        """Return weights for these rows, given those of the training rows, (replicates, n)."""
        own = weights[:, self.origin]
        return np.column_stack([own, weights.sum(axis=1) - own.sum(axis=1)])


class CensoredLikelihood(Objective):
    """The log-likelihood of some rows under one law. `limits` are the solver's max_iter and tol."""

    def __init__(self, law: TailLaw, rows: TailRows, limits: tuple[int, float]) -> None:
        self.law, self.rows, self.limits = law, rows, limits
        margin = (-_FARTHEST_LOG_SCALE, _FARTHEST_LOG_SCALE), _GPD.shapes.searched
        lower, upper = np.array([*margin, *margin, law.bounds]).T
        self.penalty = Penalty(lower, upper, _LONGEST_STEPS, open_above=[1, 3])

    def evaluate(self, coef: Array, weight: Array) -> tuple[Evaluation, Array]:
        """Return the log-likelihood at each row of `coef`, and each row's gradient, (5, ..., rows).

        `weight` is (1 or problems, rows). The law's term c depends on three variables: each value x
        on the law's own scale, and t. Let the coefficient i act through the variable v, and j
        through w. With suffixes for partial derivatives, the chain rule gives

            c_i = c_v v_i,    c_ij = c_vw v_i w_j + c_v v_ij,

        where v_ij is zero unless both act through v.
        """
        rows, passes = self.rows, self.rows.passes[:, None]
        spend(len(coef) * len(rows.weight) * _WORK_OF_A_ROW / TERMS_PER_UNIT)
        log_scale, shape = coef.T[0:4:2, :, None], coef.T[1:4:2, :, None]
        # A row that a resample leaves out must not limit the support.
        reduced = _GPD.reduced(rows.excess[:, None] * (weight > 0), [log_scale, shape])
        chance = rows.share[:, None, None] * np.exp(-reduced.value)
        x = reduced.compose(*self.law.own_scale(chance))
        t, t_slope, t_curvature = self.law.variable(coef[:, DEPENDENCE, None])
        c = self.law.censored_log_copula(x.value[0], x.value[1], t, passes)

        log_density = passes * log_intensity(reduced, log_scale, shape).stack
        of_margins = x.with_stack(log_density + np.array([c.x1, c.x2]) * x.stack)
        scores, jacobian = np.empty((2, 5, *c.value.shape))
        scores[0:4:2], scores[1:4:2], scores[4] = *of_margins.gradient, c.t * t_slope
        jacobian[0:4:2], jacobian[1:4:2], jacobian[4] = *x.gradient, t_slope
        curvature = np.array(
            [[c.x1_x1, c.x1_x2, c.x1_t], [c.x1_x2, c.x2_x2, c.x2_t], [c.x1_t, c.x2_t, c.t_t]]
        )[_VARIABLE[:, None], _VARIABLE]
        hessian = np.einsum("ipr,ijpr,jpr->pij", jacobian * weight, curvature, jacobian)
        own = x.with_stack((of_margins.stack * weight).sum(axis=-1)).hessian
        for k, span in enumerate(SPANS):
            hessian[:, span, span] += own[:, :, k].T
        hessian[:, DEPENDENCE, DEPENDENCE] += (c.t * t_curvature * weight).sum(axis=1)
        value = ((c.value + log_density[0, 0] + log_density[0, 1]) * weight).sum(axis=1)
        return Evaluation(value, (scores * weight).sum(axis=-1).T, -hessian), scores

    def _maximand(self, weight: Array) -> Maximand:
        """Return the function for the solver, with one row of `weight` for each problem or all."""
        if len(weight) == 1:
            return lambda coef, problems: self.evaluate(coef, weight)[0]
        return lambda coef, problems: self.evaluate(coef, weight[problems])[0]

    def site_maximand(self, coef: Array, sites: Array, inflation: float) -> Maximand:
        return self._maximand(self.rows.weight[None])

    def start(self) -> Array:
        """Return the margins by their moments, and the law that gives the record's joint count.

        An excess with the mean 1 and the variance v has the shape (1 - 1 / v) / 2.
        """
        rows, start = self.rows, np.empty((1, 5))
        variances = (rows.excess**2 @ rows.weight / rows.n_passing - 1).tolist()
        for span, variance, largest in zip(SPANS, variances, rows.excess.max(axis=1), strict=True):
            shape = (1 - 1 / variance) / 2 if variance > 0 else -np.inf
            shape = min(max(shape, _STARTING_SHAPES[0]), _STARTING_SHAPES[1])
            start[0, span] = np.log(starting_scale(1.0, largest, shape)), shape
        start[0, DEPENDENCE] = self.law.start(rows.passing_shares())
        return start

    def solve(self, start: Array, weight: Array | None = None) -> Solution:
        """Maximise from each row of `start`, with other weights for the rows if they are given."""
        maximand = self._maximand(self.rows.weight[None] if weight is None else weight)
        return maximize(maximand, self.penalty, start, *self.limits)

    def refit(self, coef: Array, weights: Array) -> Array:
        """Keep a refit that ends on a bound, since leaving it out would narrow the intervals."""
        fit = self.solve(np.repeat(coef, len(weights), axis=0), self.rows.merged(weights))
        return np.where(fit.converged[:, None], fit.coef, np.nan)[:, None]

    def in_units(self, value: float) -> float:
        """Return a log-likelihood with the constant terms, which `evaluate` leaves out."""
        return value + float(self.rows.n_passing @ np.log(self.rows.share / self.rows.unit))

    def estimate(self, coef: Array, converged: bool, data: Observations) -> Estimate:
        """Return the `Estimate` at `coef`, whose covariances are NaN unless it `converged`."""
        rows = self.rows
        with np.errstate(all="ignore"):
            (value, _, information), scores = self.evaluate(coef, rows.weight[None])
        log_likelihood, scores = self.in_units(value.item()), scores[:, 0]
        is_related = data.blocks is not None and (
            data.weight is not None or len(data.blocks) < len(data.y)
        )
        if not converged:
            unknown = np.full(information.shape, np.nan)
            rowwise = unknown if is_related else None
            return Estimate(coef, unknown, unknown, rowwise, log_likelihood, freedom=coef.size)
        sandwich = Sandwich(information, scores, rows.weight, None)
        (robust, complexity), rowwise = sandwich.by_site(None), None
        if is_related:
            number = np.full(len(data.y), len(rows.origin))
            number[rows.origin] = np.arange(len(rows.origin))
            of_all = Sandwich(information, scores[:, number], data.weight, None)
            rowwise, (robust, complexity) = robust, of_all.by_site(data.block)
        fitted = log_likelihood, complexity, coef.size
        return Estimate(coef, sandwich.naive, robust, rowwise, *fitted)
