"""A function's value with its first and second derivatives, read by the variables' names."""

from collections.abc import Mapping
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from .._typing import Array

#: "scale" is the first derivative in the scale; ("location", "scale") is a second derivative.
Key = str | tuple[str, str]


@cache
def _rows(names: tuple[str, ...]) -> dict[Key, int]:
    rows: dict[Key, int] = {name: 1 + k for k, name in enumerate(names)}
    for row, (a, b) in enumerate(combinations_with_replacement(names, 2), 1 + len(names)):
        rows[a, b] = rows[b, a] = row
    return rows


@cache
def _hessian_rows(names: tuple[str, ...]) -> Array:
    return np.array([[_rows(names)[a, b] for b in names] for a in names])


class Derivatives:
    """The value, gradient and Hessian of a function, at many points at once.

    ``d["scale"]`` is the derivative in the scale, and ``d["location", "scale"]`` the second
    derivative in those two. Each is a view that may be written to.

    All lie along the first axis of one array, `stack`, so that one operation weights or sums them
    all. Only this class knows their order there.
    """

    __slots__ = ("_row", "names", "stack")

    def __init__(self, names: tuple[str, ...], stack: Array) -> None:
        self.names, self.stack, self._row = names, stack, _rows(names)

    @classmethod
    def empty(cls, names: tuple[str, ...], shape: tuple[int, ...]) -> "Derivatives":
        """Room for the derivatives at points of this shape, all of which must then be set."""
        count = 1 + len(names) + len(names) * (len(names) + 1) // 2
        return cls(names, np.empty((count, *shape)))

    @classmethod
    def of(
        cls, names: tuple[str, ...], value: Array, known: Mapping[Key, Array | float]
    ) -> "Derivatives":
        """From a value of the full shape and the derivatives that are not zero."""
        result = cls.empty(names, np.shape(value))
        result.stack[0], result.stack[1:] = value, 0.0
        for key, derivative in known.items():
            result[key] = derivative
        return result

    def __getitem__(self, key: Key) -> Array:
        return self.stack[self._row[key]]

    def __setitem__(self, key: Key, derivative: Array | float) -> None:
        self.stack[self._row[key]] = derivative

    @property
    def value(self) -> Array:
        return self.stack[0]

    @value.setter
    def value(self, value: Array) -> None:
        self.stack[0] = value

    @property
    def gradient(self) -> Array:
        """A view, with a leading axis of variables."""
        return self.stack[1 : 1 + len(self.names)]

    @property
    def hessian(self) -> Array:
        """A copy, with two leading axes of variables."""
        return self.stack.take(_hessian_rows(self.names), axis=0)

    def pairs(self) -> list[tuple[str, str]]:
        """The key of each distinct second derivative."""
        return list(combinations_with_replacement(self.names, 2))

    def with_stack(self, stack: Array) -> "Derivatives":
        """The result of a linear operation on `stack`, such as a sum over the points."""
        return Derivatives(self.names, stack)

    def in_only(self, names: tuple[str, ...]) -> "Derivatives":
        """The derivatives in some of the variables, the others being constants."""
        if names == self.names:
            return self
        keys: list[Key] = [*names, *combinations_with_replacement(names, 2)]
        return Derivatives(names, self.stack[[0, *(self._row[key] for key in keys)]])

    def compose(
        self, value: Array | float, slope: Array | float, curvature: Array | float
    ) -> "Derivatives":
        """Those of g(f), where these are f's, given g, g' and g'' at f's value.

        The chain rule: the gradient is g' f_a, and the Hessian g' f_ab + g'' f_a f_b.
        """
        result = self.with_stack(self.stack * slope)
        result.value[...] = value
        result.add_products(curvature * self.gradient, self.gradient)
        return result

    def add_products(self, left: Array, right: Array) -> None:
        """Add left_a right_b to each second derivative, for two arrays laid out as gradients."""
        row = 1 + len(left)
        for a, factor in enumerate(left):
            self.stack[row : row + len(left) - a] += factor * right[a:]
            row += len(left) - a
