"""The regional L-moment statistics of Hosking and Wallis (1997), chapters 3 to 5."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._checks import (
    as_generator,
    check_choice,
    check_periods,
    check_resamples,
    listing,
)
from .._data.limits import exact_values
from .._data.roles import read_single_target
from .._families.gev import GEV
from .._families.lmoments import sample_lmoments
from .._memory import expect_temporaries
from .._saving.versioned import Versioned
from .._typing import Array, Seed, TableLike, VectorLike
from .._warnings import warn
from ._candidates import CANDIDATES, growth_levels, l_kurtosis
from ._kappa import fit_kappa, kappa_moments, kappa_quantile

#: An L-kurtosis needs four values, and one more before it is an average of anything.
_FEWEST_VALUES = 5
#: Three ratios fit four sites exactly, and give each the discordancy 1 whatever its values.
_FEWEST_FOR_DISCORDANCY = 5
#: The standard deviation of the simulated dispersions means little from fewer regions.
_FEWEST_REGIONS = 10
_RATIOS = ["l_cv", "l_skewness", "l_kurtosis"]


@dataclass(frozen=True)
class RegionalHeterogeneity(Versioned):
    """The result of `regional_heterogeneity`.

    Attributes
    ----------
    H1, H2, H3 : float
        Heterogeneity in L-CV; in L-CV and L-skewness; and in L-skewness and L-kurtosis. Below 1 a
        region is acceptably homogeneous, and from 2 it is not. Dependence between sites lowers
        them. A common shape alone does not need a common L-CV, so H3 speaks to it most directly.
    sites : DataFrame
        Per site: ``n, mean, l_cv, l_skewness, l_kurtosis, discordancy``. Among 15 or more sites, a
        discordancy above 3 marks one to inspect.
    growth_curve : dict
        ``location, scale, shape`` of the GEV of each site's values divided by its mean.
    Z : dict
        By family, how far its L-kurtosis lies above the region's, in standard errors. It fits
        acceptably if ``abs(Z) <= 1.64``. "gpd" is the generalised Pareto with a free lower end.
        Dependence between sites makes Z too large. None in a result saved before it was computed.
    """

    H1: float
    H2: float
    H3: float
    growth_curve: dict[str, float]
    sites: pd.DataFrame = field(repr=False, compare=False)
    Z: dict[str, float] | None = None

    def growth_factor(self, periods: VectorLike, *, family: str = "gev") -> pd.Series:
        """Return levels as multiples of a site's mean, indexed by period, for any family in `Z`."""
        check_choice("family", family, CANDIDATES)
        periods = check_periods("periods", periods)
        l_cv, l_skewness, _ = np.average(self.sites[_RATIOS], axis=0, weights=self.sites["n"])
        factors = growth_levels(family, l_cv, l_skewness, 1 - 1 / periods, 1 / periods)
        return pd.Series(factors, pd.Index(periods, name="period"), name="growth_factor")


def regional_heterogeneity(
    X: TableLike,
    y: VectorLike,
    site: Hashable,
    n_simulations: int = 1000,
    random_state: Seed = None,
) -> RegionalHeterogeneity:
    """Discordancy, heterogeneity and the fit of each family, to judge whether and how to pool.

    The spread of the sites' L-moment ratios is compared with that in simulated regions of
    independent sites, all following the kappa distribution that has the regional ratios:
    ``H = (observed - mean(simulated)) / sd(simulated)``. With t4 the regional
    L-kurtosis, and B and S its bias and standard deviation in those regions, a family whose own is
    tau4 at the regional L-skewness has ``Z = (tau4 - t4 + B) / S``.

    Parameters
    ----------
    X : table
    y : array-like of shape (n_rows,)
        Maxima, with a positive mean at each site.
    site : label or position
        The column of X that labels the stations. Those that are constant or have fewer than five
        values are left out, with a warning.
    n_simulations : int, default=1000
    random_state : int, Generator or None

    Returns
    -------
    RegionalHeterogeneity
        With ``H1, H2, H3, Z, sites, growth_curve`` and ``growth_factor(periods)``.

    Examples
    --------
    >>> from skextremes.datasets import load_colorado_rain
    >>> from skextremes.diagnostics import regional_heterogeneity
    >>> X, y = load_colorado_rain(return_X_y=True)
    >>> regional_heterogeneity(X, y, "station", random_state=0).growth_factor(100).round(1).item()
    2.1
    """
    check_resamples("n_simulations", n_simulations, _FEWEST_REGIONS)
    table = site_table(X, y, site)
    counts, ratios = table["n"].to_numpy(), table[_RATIOS].to_numpy()
    table["discordancy"] = _discordancy(ratios)
    l_cv, l_skewness, t4 = np.average(ratios, axis=0, weights=counts)
    regions = _simulate_regions(
        (l_cv, l_skewness, t4), counts, n_simulations, as_generator(random_state)
    )
    observed, simulated = _dispersions(ratios, counts), _dispersions(regions, counts)
    H1, H2, H3 = ((observed - simulated.mean(axis=1)) / simulated.std(axis=1, ddof=1)).tolist()
    # Values divided by their mean have l1 = 1, l2 = L-CV and l3 = l2 L-skewness.
    curve = GEV().from_lmoments(np.array([1, l_cv, l_cv * l_skewness]))
    growth = dict(zip(GEV().parameters, curve.tolist(), strict=True))
    simulated_t4 = np.average(regions[..., -1], axis=1, weights=counts)
    bias, spread = simulated_t4.mean() - t4, simulated_t4.std(ddof=1)
    Z = {name: float((l_kurtosis(name, l_skewness) - t4 + bias) / spread) for name in CANDIDATES}
    return RegionalHeterogeneity(H1, H2, H3, growth, table, Z)


def _simulate_regions(
    regional: tuple[float, float, float], counts: Array, n_regions: int, rng: np.random.Generator
) -> Array:
    """The ratios (regions, sites, 3) of records of these lengths from one kappa law of mean 1."""
    l_cv, *ratios = regional
    shapes = fit_kappa(*ratios)
    l1, l2, _, _ = kappa_moments(*shapes)
    expect_temporaries(n_regions * counts.max())
    by_site = []
    for n in counts:
        standard = kappa_quantile(np.log(np.sort(rng.uniform(size=(n_regions, n)))), *shapes)
        _, *ratios = _mean_and_ratios(1 + l_cv / l2 * (standard - l1))
        by_site.append(ratios)
    return np.transpose(by_site, (2, 0, 1))


def _mean_and_ratios(ordered: Array) -> Array:
    l1, l2, l3, l4 = sample_lmoments(ordered, count=4)
    return np.array([l1, l2 / l1, l3 / l2, l4 / l2])


def site_table(X: TableLike, y: VectorLike, site: Hashable) -> pd.DataFrame:
    data = read_single_target(X, exact_values(y, "L-moments"), None, site, None)[2]
    if data.site is None or data.sites is None:
        raise ValueError("site must name the column of X that labels the stations; got None.")
    order = np.lexsort((data.y, data.site))
    records = np.split(data.y[order], np.cumsum(np.bincount(data.site))[:-1])
    usable = np.array([len(r) >= _FEWEST_VALUES and r[0] < r[-1] for r in records])
    if not usable.all():
        warn(
            f"Left out {listing(data.sites[~usable])}: constant, or with fewer than "
            f"{_FEWEST_VALUES} values."
        )
    if usable.sum() < 2:
        raise ValueError(f"A region needs at least 2 usable sites; got {usable.sum()}.")
    records = [record for record, keep in zip(records, usable, strict=True) if keep]
    index = pd.Index(data.sites[usable], name="site", tupleize_cols=False)
    if (negative := np.array([record.mean() <= 0 for record in records])).any():
        raise ValueError(
            "y must have a positive mean at every site, since its values are divided by it; "
            f"it has not at {listing(index[negative])}."
        )
    table = pd.DataFrame(list(map(_mean_and_ratios, records)), index, ["mean", *_RATIOS])
    table.insert(0, "n", [len(record) for record in records])
    return table


def _discordancy(ratios: Array) -> Array:
    """D_i = (N / 3) u_i' (sum_j u_j u_j')^-1 u_i, which averages 1 over the N sites.

    u_i holds the three ratios of site i less their plain means. The quadratic form is a leverage,
    and so the diagonal of U pinv(U).
    """
    n_sites, n_ratios = ratios.shape
    if n_sites < _FEWEST_FOR_DISCORDANCY:
        return np.full(n_sites, np.nan)
    centered = ratios - ratios.mean(axis=0)
    return n_sites / n_ratios * np.einsum("ij,ji->i", centered, np.linalg.pinv(centered))


def _dispersions(ratios: Array, counts: Array) -> Array:
    """V1, V2 and V3 of ratios (..., sites, 3).

    With w each site's share of all values, and t, t3 and t4 its ratios less their means under w,

        V1 = sqrt(sum w t^2)    V2 = sum w sqrt(t^2 + t3^2)    V3 = sum w sqrt(t3^2 + t4^2).
    """
    w = counts / counts.sum()
    t, t3, t4 = np.moveaxis(ratios - (w @ ratios)[..., None, :], -1, 0)
    return np.array([np.sqrt(t**2 @ w), np.hypot(t, t3) @ w, np.hypot(t3, t4) @ w])
