"""A simulated network of rain gauges, as annual extreme storms or as the raw series."""

import numpy as np
import pandas as pd
from scipy import special

from .._checks import as_generator, check_count, check_number
from .._families.gamma import Gamma
from .._typing import Seed

_CORRELATION = np.array([[1, 0.54, -0.12], [0.54, 1, -0.5], [-0.12, -0.5, 1]])


def make_storms(
    n_sites: int = 12,
    n_years: int = 25,
    *,
    variation: float = 0.2,
    sharing: float = 0.5,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate each year's extreme storm at gauges in an area the size of Connecticut.

    The values follow Table 1 of Wang, Gebremichael and Yan, read as hundredths of an inch and given
    in mm. The volume is lognormal (location 4.2, scale 0.41), the duration gamma (mean 13.4 h,
    coefficient of variation 0.73) and the peak lognormal (2.3, 0.52). Their Gaussian copula has the
    correlations 0.54, -0.12 and, between duration and peak, -0.5.

    Parameters
    ----------
    n_sites, n_years : int, default=12, 25
    variation : float, default=0.2
        The location of the volume rises by this from the centre to the eastern edge, and that of
        the peak to the northern one. 0 is the same climate everywhere.
    sharing : float, default=0.5
        The correlation between any two gauges' normal scores in a year.
    random_state : int, Generator or None

    Returns
    -------
    X : DataFrame
        ``lon, lat, station, year``.
    y : DataFrame
        ``volume, duration, peak``, in mm, hours and mm per hour.
    """
    check_number("variation", variation)
    check_number("sharing", sharing, 0, 1, "[)")
    rng, count = (
        as_generator(random_state),
        check_count("n_sites", n_sites) * check_count("n_years", n_years),
    )
    site, year = np.divmod(np.arange(count), n_years)
    east, north = rng.uniform(-1, 1, (2, n_sites)).round(4)[:, site]
    noise = np.sqrt(sharing) * rng.normal(size=(n_years, 3))[year] + np.sqrt(
        1 - sharing
    ) * rng.normal(size=(count, 3))
    scores = np.linalg.cholesky(_CORRELATION) @ noise.T
    stations = [f"G{j + 1:0{len(str(n_sites))}}" for j in site]
    X = {"lon": -72.7 + east, "lat": 41.5 + north / 2, "station": stations, "year": 1981 + year}
    y = {
        "volume": np.exp(4.2 + variation * east + 0.41 * scores[0]),
        "duration": Gamma().ppf(special.ndtr(scores[1]), [np.array(13.4), np.array(0.73)]),
        "peak": np.exp(2.3 + variation * north + 0.52 * scores[2]),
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
    """Simulate hourly rain whose extreme storms are, to the hour, those of `make_storms`.

    Each year has that storm and a few dozen lesser ones. Where a storm's peak cannot yield its
    volume within its duration, or exceeds it, the volume stands and the peak gives way. The
    parameters are those of `make_storms`.

    Returns
    -------
    rain : DataFrame
        Millimetres, on an hourly index stamped at the start, with a column per gauge.
    stations : DataFrame
        ``lon`` and ``lat``, indexed by gauge.
    """
    rng = as_generator(random_state)
    X, y = make_storms(n_sites, n_years, variation=variation, sharing=sharing, random_state=rng)
    hours = pd.date_range(
        "1981", str(1981 + n_years), freq="h", inclusive="left", unit="s", name="time"
    )
    firsts, rain = np.flatnonzero(np.diff(hours.year, prepend=0)), np.zeros((len(hours), n_sites))
    weeks = rng.integers(52, size=n_years)
    for row, (volume, duration, peak) in enumerate(y.to_numpy()):
        site, year = divmod(row, n_years)
        length = int(np.clip(round(duration), 1, 120))
        top = volume if length == 1 else np.clip(peak, volume / length, 0.95 * volume)
        storm = np.full(length, (volume - top) / max(length - 1, 1))
        storm[length // 3] = top
        calendar = np.zeros((52, 168))
        lesser = rng.uniform(0, 0.3, 52) * (rng.uniform(size=52) < 0.7)
        shares = rng.uniform(0.2, 1, (52, length)) * (
            np.arange(length) <= rng.integers(length, size=(52, 1))
        )
        calendar[:, 24 : 24 + length] = (
            lesser[:, None] * top * shares * min(1, volume / top / length * 3)
        )
        calendar[weeks[year], 24 : 24 + length] = storm
        rain[firsts[year] : firsts[year] + calendar.size, site] = calendar.ravel()
    stations = X.groupby("station")[["lon", "lat"]].first()
    return pd.DataFrame(rain, hours, stations.index), stations
