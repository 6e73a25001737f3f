"""Small real records that ship with the package, and simulators."""

from ._max_stable import make_max_stable
from ._records import (
    load_colorado_rain,
    load_fox,
    load_ocmulgee,
    load_port_pirie,
    load_uccle,
    load_venice,
)
from ._storms import make_rain_series, make_storms

__all__ = [
    "load_colorado_rain",
    "load_fox",
    "load_ocmulgee",
    "load_port_pirie",
    "load_uccle",
    "load_venice",
    "make_max_stable",
    "make_rain_series",
    "make_storms",
]
