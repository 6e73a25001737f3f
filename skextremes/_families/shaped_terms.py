"""The derivatives of a `ShapedFamily`'s log density, at a location of 0 and a scale of 1.

This is plain arithmetic, which serves arrays and compiled loops alike. It holds no literal number,
since that would take a loop in single precision into double. Every fit spends its time here, so
arrays are reused where they can be.

Write the log density as h - log(scale), with h = -L(x) - shape x and L = -log g. Suffixes are
partial derivatives, and s is the shape. With k = L' + shape = -h_x, and since x_zz = -shape x_z^2
and x_zs = -z x_z^2,

    h_z  = -k x_z                 h_s  = -k x_s - x
    h_zz = (shape k - L'') x_z^2  h_ss = -k x_ss - (L'' x_s + 2) x_s
    h_zs = (k z x_z - L'' x_s - 1) x_z.

The location and the log scale act through z, whose slopes in them are -1 and -z.

A probability, unlike a density, has no Jacobian -shape x - log(scale). So each term that comes from
that is multiplied by e, which is 1 in an exact row and 0 in an open one.
"""

from typing import NamedTuple

from .._typing import Numbers
from .shape_transform import Reduced


class Pull(NamedTuple):
    """What the standard law and the Jacobian give at x."""

    #: k = L' + e shape, and L''.
    k: Numbers
    bend: Numbers
    #: e, and e x.
    e: Numbers
    e_x: Numbers


class LocationScaleTerms(NamedTuple):
    """First and second derivatives. "scale" stands for its logarithm."""

    location: Numbers
    scale: Numbers
    location_location: Numbers
    location_scale: Numbers
    scale_scale: Numbers


class ShapeTerms(NamedTuple):
    """Those that involve the shape."""

    shape: Numbers
    location_shape: Numbers
    scale_shape: Numbers
    shape_shape: Numbers


def location_scale_terms(
    z: Numbers, shape: Numbers, x_z: Numbers, pull: Pull
) -> LocationScaleTerms:
    minus_h_z = pull.k * x_z
    h_zz = shape * pull.k
    h_zz -= pull.bend
    h_zz *= x_z
    h_zz *= x_z
    mixed = z * h_zz
    mixed -= minus_h_z
    return LocationScaleTerms(
        location=minus_h_z,
        scale=z * minus_h_z - pull.e,
        location_location=h_zz,
        location_scale=mixed,
        scale_scale=z * mixed,
    )


def shape_terms(z: Numbers, reduced: Reduced, pull: Pull) -> ShapeTerms:
    h_x, drag = -pull.k, pull.bend * reduced.x_s
    drag += pull.e
    h_s = h_x * reduced.x_s
    h_s -= pull.e_x
    minus_h_zs = h_x * reduced.zx_z
    minus_h_zs += drag
    minus_h_zs *= reduced.x_z
    drag += pull.e
    drag *= reduced.x_s  # now (L'' x_s + 2) x_s
    h_ss = h_x * reduced.x_ss
    h_ss -= drag
    return ShapeTerms(
        shape=h_s, location_shape=minus_h_zs, scale_shape=z * minus_h_zs, shape_shape=h_ss
    )
