"""A simulated network of stations with max-stable annual maxima."""

import numpy as np
import pandas as pd

from .._checks import as_generator, check_choice, check_count, check_number, listing
from .._families.shape_transform import apply_shape
from .._maxstable.correlation import CORRELATIONS
from .._maxstable.dependence import Dependence
from .._maxstable.models import MODELS
from .._maxstable.process import between_all
from .._typing import Seed

#: Upper bounds are stored as logarithms, so exp(bound) may fall short by a rounding error.
_BOUND_SLACK = 1 + 1e-12
#: Default parameters, with which dependence fades over some tens of km, inside the 100 km square.
_DEFAULTS: dict[str, dict[str, float]] = {
    "smith": {"cov11": 400.0, "cov12": 100.0, "cov22": 250.0},
    "brown-resnick": {"range": 25.0, "smoothness": 1.0},
    "geometric-gaussian": {"sigma2": 2.0, "range": 40.0, "smoothness": 1.0, "nugget": 0.0},
    "schlather": {"range": 30.0, "smoothness": 1.0, "nugget": 0.0},
    "extremal-t": {"df": 4.0, "range": 100.0, "smoothness": 1.0, "nugget": 0.0},
    "gaussian-copula": {"range": 40.0, "smoothness": 1.0, "nugget": 0.0},
}


def make_max_stable(
    n_sites: int = 20,
    n_blocks: int = 50,
    *,
    model: str = "brown-resnick",
    dependence: dict[str, float] | None = None,
    correlation: str = "powered-exponential",
    shape: float = 0.1,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate max-stable annual maxima at sites scattered over a square of 100 km.

    Use it to try the max-stable estimators on data whose truth is known. The margins are GEV, with
    the location ``30 + 0.1 * x_km - 0.05 * y_km`` and the scale 8.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    n_sites : int, default=20
        The number of sites, which are placed uniformly at random.
    n_blocks : int, default=50
        The number of independent years, which are numbered from 1971.
    model : str, default="brown-resnick"
        The process to simulate: ``"brown-resnick"``, ``"smith"``, ``"geometric-gaussian"``,
        ``"schlather"``, ``"extremal-t"``, or ``"gaussian-copula"``, which alone is not max-stable.
    dependence : dict of str to float, default=None
        Values of the dependence parameters, under the names that the estimators give them, with
        distances in kilometres. Any that are left out keep these values:

        - Brown-Resnick: ``range`` 25 and ``smoothness`` 1;
        - Smith: ``cov11`` 400, ``cov12`` 100 and ``cov22`` 250;
        - geometric Gaussian: ``sigma2`` 2, ``range`` 40, ``smoothness`` 1 and ``nugget`` 0;
        - Schlather: ``range`` 30, ``smoothness`` 1 and ``nugget`` 0;
        - extremal-t: ``df`` 4, ``range`` 100, ``smoothness`` 1 and ``nugget`` 0;
        - Gaussian copula: ``range`` 40, ``smoothness`` 1 and ``nugget`` 0.
    correlation : str, default="powered-exponential"
        The correlation function: ``"powered-exponential"``, ``"matern"``, ``"cauchy"`` or
        ``"bessel"``. The Brown-Resnick and Smith models do not use it.
    shape : float, default=0.1
        The GEV shape at every site, which is positive for a heavy tail.
    random_state : int, Generator or RandomState, default=None
        The seed for the places and the values. Pass an int for the same result at every call.

    Returns
    -------
    X : DataFrame of shape (n_sites * n_blocks, 4)
        A row for each site and year, with the coordinates ``x_km`` and ``y_km``, the label
        ``station`` and the ``year``.
    y : Series of shape (n_sites * n_blocks,)
        The annual maxima, named ``rain_mm``.

    See Also
    --------
    skextremes.BrownResnick : The estimator of the default model.

    Examples
    --------
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(n_sites=5, n_blocks=30, dependence={"range": 50}, random_state=0)
    >>> X.columns.tolist(), y.shape
    (['x_km', 'y_km', 'station', 'year'], (150,))
    """
    check_choice("model", model, _DEFAULTS)
    check_choice("correlation", correlation, CORRELATIONS)
    check_number("shape", shape)
    values = _DEFAULTS[model] | (dependence or {})
    if len(values) > len(_DEFAULTS[model]):
        raise ValueError(
            f"dependence may hold {listing(_DEFAULTS[model])} for {model}; got {listing(values)}."
        )
    if model == "smith":
        process = MODELS[model](isotropic=False)
    else:
        process = MODELS[model](correlation) if "nugget" in values else MODELS[model]()
    _check_dependence(process, values)
    coef = process.coefficients(values)
    rng = as_generator(random_state)
    points = rng.uniform(0, 100, (check_count("n_sites", n_sites), 2)).round(3)
    field = process.bivariate.field(between_all(process, coef, points))
    gumbel = field.draw_plainly(check_count("n_blocks", n_blocks), rng).T.ravel()
    site, year = np.divmod(np.arange(n_sites * n_blocks), n_blocks)
    X = pd.DataFrame(points[site], columns=["x_km", "y_km"])
    X["station"], X["year"] = [f"S{j + 1:0{len(str(n_sites))}}" for j in site], 1971 + year
    y = 30 + 0.1 * X["x_km"] - 0.05 * X["y_km"] + 8 * apply_shape(gumbel, shape)
    return X, y.rename("rain_mm")


def _check_dependence(process: Dependence, values: dict[str, float]) -> None:
    """Raise an error if a dependence parameter is outside the range that the model allows."""
    for coefficient in process.free:
        name = coefficient.name
        if coefficient.logged:
            most = np.exp(coefficient.upper) * _BOUND_SLACK
            check_number(f"dependence[{name!r}]", values[name], 0, most, "(]")
    if "nugget" in values:
        check_number("dependence['nugget']", values["nugget"], 0, 1, "[)")
    if "cov12" in values:
        most = np.sqrt(values["cov11"] * values["cov22"])
        check_number("dependence['cov12']", values["cov12"], -most, most)
