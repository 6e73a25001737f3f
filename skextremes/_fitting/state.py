"""What a fitted model keeps.

Saved models refer to these classes by module, name and field. To change one, raise
`FORMAT_VERSION` and migrate the older form in the estimators' `__setstate__`.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._typing import Array

FORMAT_VERSION = 2


@dataclass
class Schema:
    """The columns of X at `fit`, and the positions of those with a role."""

    n_columns: int
    labels: list[Any] | None
    site: int | None = None
    block: int | None = None
    target: str | None = None
    #: Under metric="haversine", the column of longitudes and its `unbroken_longitudes`.
    longitudes: tuple[int, Array] | None = None

    def name(self, position: int) -> str:
        return f"x{position}" if self.labels is None else str(self.labels[position])


@dataclass
class Sample:
    """Rows of data. `site` and `block` are codes into `sites` and `blocks`."""

    y: Array
    weight: Array | None = None
    #: Covariates by position: numbers, or codes into the levels of their term.
    columns: dict[int, Array] = field(default_factory=dict)
    site: Array | None = None
    sites: Array | None = None
    block: Array | None = None
    blocks: Array | None = None

    @property
    def n_sites(self) -> int:
        return 1 if self.sites is None else len(self.sites)

    @property
    def total_weight(self) -> float:
        return float(len(self.y) if self.weight is None else self.weight.sum())

    def site_codes(self) -> Array:
        return np.zeros(len(self.y), dtype=np.intp) if self.site is None else self.site

    def weights(self) -> Array:
        return np.ones(len(self.y)) if self.weight is None else self.weight

    def select(self, rows: Array) -> "Sample":
        """These rows, with the sites and blocks that remain renumbered."""
        labelled: dict[str, Any] = {}
        for role in ("site", "block"):
            codes = getattr(self, role)
            if codes is not None:
                kept, labelled[role] = np.unique(codes[rows], return_inverse=True)
                labelled[role + "s"] = getattr(self, role + "s")[kept]
        return replace(
            self,
            y=self.y[rows],
            weight=None if self.weight is None else self.weight[rows],
            columns={position: values[rows] for position, values in self.columns.items()},
            **labelled,
        )


@dataclass
class Term:
    """Some columns of one design matrix: (raw - center) / spread for the raw columns kept.

    The kind is "linear", "categorical" or "spline"; `label` names the effect they belong to.
    """

    kind: str
    columns: tuple[int, ...]
    label: str
    names: list[str]
    kept: Array
    center: Array
    spread: Array
    #: What the kind needs to form its raw columns, such as levels or knots.
    basis: dict[str, Any] = field(default_factory=dict)


@dataclass
class Model:
    """An objective, less its data.

    Each site has a vector of coefficients for (y - center) / unit: for every parameter of the
    family an intercept and then its terms' columns, followed by `n_extra` more that belong to no
    predictor. Those marked in `shared` are equal at all sites.
    """

    family: str
    options: dict[str, Any]
    terms: list[list[Term]]
    center: Array
    unit: Array
    max_iter: int
    tol: float
    n_extra: int = 0
    shared: Array | None = None
    #: Q in the penalty coef' Q coef / 2 of each site.
    quadratic: Array | None = None
    #: Name and parameters of the penalty on the shape.
    prior: tuple[str, float, float] | None = None


@dataclass
class Process:
    """A max-stable dependence model, and the space that its lags are standardised in."""

    name: str
    options: dict[str, Any]
    margins: str
    coords: list[int]
    metric: str
    max_distance: float | None
    center: Array
    unit: float


@dataclass
class Network:
    """A kernel-weighted copula model, less its data. Each margin is a model of one site."""

    margins: list[Model]
    #: The names of the columns of y; None if it is one-dimensional.
    names: list[str] | None
    copula: str
    #: Student's degrees of freedom if they are fixed.
    df: float | None
    kernel: str
    bandwidth: float
    coords: list[int]
    metric: str
    #: The coordinates of every station, fitted or not, in the order of the sample's sites.
    places: Array


@dataclass
class Rates:
    """Peaks per year, for each group of rows that agree in some columns of labels."""

    columns: list[int]
    levels: list[Array]
    #: Each group's codes into `levels`, combined into one number; sorted.
    keys: Array
    per_year: Array
    #: Of the logarithm of `per_year`.
    variance: Array


@dataclass
class Estimate:
    """Coefficients, a row per site, with the covariance of each row."""

    coef: Array
    naive: Array
    sandwich: Array
    #: The sandwich as if every row were its own block; None where no block holds related rows.
    rowwise: Array | None
    #: Trace of H^-1 J.
    complexity: float
    #: Number of parameters, less what quadratic penalties take away.
    freedom: float
    #: Coefficients at a bound or not identified, which have no standard error.
    pinned: Array | None = None
