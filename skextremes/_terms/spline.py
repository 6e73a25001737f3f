"""The penalised part of a smooth: a P-spline (Eilers and Marx 1996) with diagonal penalties.

The B-splines are turned to the eigenvectors of their roughness penalty. Those without roughness,
the constant and the straight line, are left to the intercept and to a `LinearTerm`. The rest are
made orthogonal to those in the data, so that a smooth's straight part is its least-squares line.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from .._saving.plain import saved_as
from .._typing import Array
from .bsplines import Axis, roughness_spectrum, spline_basis
from .term import CURVE_POINTS, Columns, Roughness, Term

#: Singular values of the straight parts' Gram matrix below this share of the largest are zero.
_RANK_TOLERANCE = 1e-12


@saved_as("spline term")
@dataclass(frozen=True, eq=False)
class SplineTerm(Term):
    """A curve in one column, or a tensor-product surface in two."""

    axes: list[Axis]
    #: From the B-splines to the term's own functions, (size, B-splines).
    transform: Array
    #: The diagonal of the penalty along each axis, (axes, size).
    roughness: Array
    #: The degrees of freedom that the user fixed, the straight part's included.
    df: float | None

    @classmethod
    def of(
        cls, label: str, columns: Columns, axes: list[Axis], weight: Array, df: float | None
    ) -> Self:
        """On one axis for each of these training columns."""
        spectra = [roughness_spectrum(axis) for axis in axes]
        vectors = reduce(np.kron, [spectrum.vectors for spectrum in spectra])
        roughness = np.array(np.meshgrid(*(spectrum.values for spectrum in spectra), indexing="ij"))
        if len(axes) == 2:
            # Our own choices: the twist u v is penalised like the gentlest curve, so that the limit
            # is a plane; and a sum over the other axis's knots becomes an integral over it.
            roughness[:, 1, 1] = roughness[0, 2, 0]
            roughness /= axes[0].intervals
        roughness = roughness.reshape(len(axes), -1)
        rough, straight = roughness.any(axis=0), ~roughness.any(axis=0)

        basis = spline_basis(axes, list(columns.values()))
        gram = (vectors.T @ ((basis * weight) @ basis.T) @ vectors)[straight]
        overlap = np.linalg.lstsq(gram[:, straight], gram[:, rough], rcond=_RANK_TOLERANCE)[0]
        transform = (vectors[:, rough] - vectors[:, straight] @ overlap).T
        names = [f"{label}.{k + 1}" for k in range(len(transform))]
        unscaled = np.zeros(len(names)), np.ones(len(names))
        return cls(
            label, tuple(columns), names, *unscaled, axes, transform, roughness[:, rough], df
        )

    @property
    def cyclic(self) -> bool:
        """If so, it has no straight part."""
        return self.axes[0].cyclic

    @property
    def unbounded_columns(self) -> tuple[int, ...]:
        return () if self.cyclic else self.columns

    def matrix(self, columns: Columns) -> Array:
        return self.transform @ spline_basis(self.axes, [columns[j] for j in self.columns])

    def penalties(self) -> list[Roughness]:
        target = np.nan if self.df is None else self.df - (0 if self.cyclic else 1)
        return [Roughness(diagonal, target, axis) for axis, diagonal in enumerate(self.roughness)]

    def grid(self, columns: Columns) -> Columns:
        """Of many cycles, the last."""
        values, period = columns[self.columns[0]], self.axes[0].high
        if self.cyclic and np.ptp(values) > period:
            return {self.columns[0]: values.max() - np.linspace(period, 0, CURVE_POINTS)}
        return super().grid(columns)
