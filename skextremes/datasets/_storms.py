"""A simulated network of rain gauges, as annual extreme storms or as the raw series."""

import numpy as np
import pandas as pd
from scipy import special

from .._checks import as_generator, check_count, check_number
from .._families.gamma import Gamma
from .._typing import Array, Seed

#: The correlations between the normal scores of volume, duration and peak. The docstring of
#: `make_storms` gives their source, and that of the margins.
_CORRELATION = np.array([[1, 0.54, -0.12], [0.54, 1, -0.5], [-0.12, -0.5, 1]])
_FIRST_YEAR = 1981

#: The weeks in a year, the hours in a week, and the dry hours kept at each end of a week. A week
#: holds at most one storm, so no two storms merge.
_WEEKS, _WEEK_HOURS, _DRY_HOURS = 52, 168, 24
_LONGEST_STORM = _WEEK_HOURS - 2 * _DRY_HOURS
#: The most of a storm's volume in its wettest hour. The other hours need some, to count as wet.
_LARGEST_PEAK_SHARE = 0.95
#: The share `_WET_WEEKS` of the weeks have a lesser storm. Its hourly rain is at most
#: `_LESSER_PEAK` times the extreme storm's peak, and at most `_LESSER_PEAK * _LESSER_MEAN_HOURS`
#: times that storm's mean hourly rain. So both its peak and its volume are smaller.
_WET_WEEKS, _LESSER_PEAK, _LESSER_MEAN_HOURS = 0.7, 0.3, 3
#: Each hour of a lesser storm has at least this share of the most rain that it could have.
_LEAST_HOUR = 0.2


def make_storms(
    n_sites: int = 12,
    n_years: int = 25,
    *,
    variation: float = 0.2,
    sharing: float = 0.5,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate each year's extreme storm at sites in an area the size of Connecticut.

    Use it to try `~skextremes.KernelWeightedCopula` on data whose truth is known.

    Read more in the :doc:`user guide </storms>`.

    Parameters
    ----------
    n_sites : int, default=12
        The number of sites, which are placed uniformly at random.
    n_years : int, default=25
        The number of years, which are numbered from 1981.
    variation : float, default=0.2
        How much the climate differs between sites. The mean logarithm of the extreme storm's volume
        rises by this much from the centre to the eastern edge, and that of its peak from the centre
        to the northern edge. 0 gives the same climate everywhere.
    sharing : float, default=0.5
        How much the sites share their extreme storms: the correlation between the normal scores of
        any two sites in one year, from 0 up to but not including 1.
    random_state : int, Generator or RandomState, default=None
        The seed for the places and the storms. Pass an int for the same result at every call.

    Returns
    -------
    X : DataFrame of shape (n_sites * n_years, 4)
        A row for each site and year, with ``lon`` and ``lat`` in degrees, the label ``station`` and
        the ``year``.
    y : DataFrame of shape (n_sites * n_years, 3)
        The ``volume`` of each storm in millimetres, its ``duration`` in hours and its ``peak``
        intensity in millimetres per hour.

    See Also
    --------
    make_rain_series : Hourly rain that holds these storms.

    Notes
    -----
    At the centre of the area the volume is lognormal with the location 4.2 and the scale 0.41, and
    the peak is lognormal with the location 2.3 and the scale 0.52. The duration is gamma, with a
    mean of 13.4 hours and a coefficient of variation of 0.73. A Gaussian copula joins them, with
    the correlations 0.54 between volume and duration, -0.12 between volume and peak, and -0.5
    between duration and peak.

    References
    ----------
    The values follow Table 1 of Wang, Gebremichael and Yan, read as hundredths of an inch (in 15
    minutes, for the peak). The :doc:`bibliography </bibliography>` has the full entry.

    Examples
    --------
    >>> from skextremes.datasets import make_storms
    >>> X, y = make_storms(n_sites=4, n_years=10, random_state=0)
    >>> y.columns.tolist(), y.shape
    (['volume', 'duration', 'peak'], (40, 3))
    """
    check_number("variation", variation)
    check_number("sharing", sharing, 0, 1, "[)")
    rng = as_generator(random_state)
    count = check_count("n_sites", n_sites) * check_count("n_years", n_years)
    site, year = np.divmod(np.arange(count), n_years)
    east, north = rng.uniform(-1, 1, (2, n_sites)).round(4)[:, site]
    common, own = rng.normal(size=(n_years, 3))[year], rng.normal(size=(count, 3))
    noise = np.sqrt(sharing) * common + np.sqrt(1 - sharing) * own
    volume, duration, peak = np.linalg.cholesky(_CORRELATION) @ noise.T
    stations = [f"G{j + 1:0{len(str(n_sites))}}" for j in site]
    places = {"lon": -72.7 + east, "lat": 41.5 + north / 2}
    X = {**places, "station": stations, "year": _FIRST_YEAR + year}
    y = {
        "volume": np.exp(4.2 + variation * east + 0.41 * volume),
        "duration": Gamma().ppf(special.ndtr(duration), [np.array(13.4), np.array(0.73)]),
        "peak": np.exp(2.3 + variation * north + 0.52 * peak),
    }
    return pd.DataFrame(X), pd.DataFrame(y)


def make_rain_series(
    n_sites: int = 12,
    n_years: int = 25,
    *,
    variation: float = 0.2,
    sharing: float = 0.5,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate hourly rain at sites in an area the size of Connecticut.

    Use it to try the functions that read a raw series. Each year has a few dozen lesser storms and
    one extreme storm, which is that of `make_storms` with its duration rounded to the hour. Where
    that storm's peak is too low or too high for its volume and duration, the volume is kept and the
    peak is changed.

    Read more in the :doc:`user guide </series>`.

    Parameters
    ----------
    n_sites : int, default=12
        The number of sites, which are placed uniformly at random.
    n_years : int, default=25
        The number of years, which are numbered from 1981.
    variation : float, default=0.2
        How much the climate differs between sites. The mean logarithm of the extreme storm's volume
        rises by this much from the centre to the eastern edge, and that of its peak from the centre
        to the northern edge. 0 gives the same climate everywhere.
    sharing : float, default=0.5
        How much the sites share their extreme storms: the correlation between the normal scores of
        any two sites in one year, from 0 up to but not including 1.
    random_state : int, Generator or RandomState, default=None
        The seed for the places and the storms. Pass an int for the same result at every call.

    Returns
    -------
    rain : DataFrame of shape (n_hours, n_sites)
        The rain in millimetres, with a column for each site. The index holds the start of each
        hour.
    stations : DataFrame of shape (n_sites, 2)
        The ``lon`` and ``lat`` of each site in degrees, indexed by its label.

    See Also
    --------
    make_storms : The extreme storms alone, as a table.
    skextremes.preprocessing.block_maxima : Reduce the series to annual maxima.

    Examples
    --------
    >>> from skextremes.datasets import make_rain_series
    >>> rain, stations = make_rain_series(n_sites=2, n_years=3, random_state=0)
    >>> rain.columns.tolist(), len(rain)
    (['G1', 'G2'], 26280)
    """
    rng = as_generator(random_state)
    X, y = make_storms(n_sites, n_years, variation=variation, sharing=sharing, random_state=rng)
    ends = str(_FIRST_YEAR), str(_FIRST_YEAR + n_years)
    hours = pd.date_range(*ends, freq="h", inclusive="left", unit="s", name="time")
    new_years = np.flatnonzero(np.diff(hours.year, prepend=0))
    rain, extreme_weeks = np.zeros((len(hours), n_sites)), rng.integers(_WEEKS, size=n_years)
    for row, (volume, duration, peak) in enumerate(y.to_numpy()):
        site, year = divmod(row, n_years)
        weeks = _year_of_storms(volume, duration, peak, extreme_weeks[year], rng)
        rain[new_years[year] : new_years[year] + weeks.size, site] = weeks.ravel()
    stations = X.groupby("station")[["lon", "lat"]].first()
    return pd.DataFrame(rain, hours, stations.index), stations


def _year_of_storms(
    volume: float, duration: float, peak: float, extreme_week: int, rng: np.random.Generator
) -> Array:
    """Return one site's rain for a year, of shape (52 weeks, 168 hours).

    The storm with this volume, duration and peak falls in `extreme_week`. Most other weeks have a
    lesser storm.
    """
    length = int(np.clip(round(duration), 1, _LONGEST_STORM))
    top = volume if length == 1 else np.clip(peak, volume / length, _LARGEST_PEAK_SHARE * volume)
    extreme = np.full(length, (volume - top) / max(length - 1, 1))
    extreme[length // 3] = top

    size = rng.uniform(0, _LESSER_PEAK, (_WEEKS, 1)) * (rng.uniform(size=(_WEEKS, 1)) < _WET_WEEKS)
    profile = rng.uniform(_LEAST_HOUR, 1, (_WEEKS, length))
    still_raining = np.arange(length) <= rng.integers(length, size=(_WEEKS, 1))
    storms = size * profile * still_raining * min(top, _LESSER_MEAN_HOURS * volume / length)
    storms[extreme_week] = extreme
    return np.pad(storms, ((0, 0), (_DRY_HOURS, _WEEK_HOURS - _DRY_HOURS - length)))
