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

__all__ = [
    "load_colorado_rain",
    "load_fox",
    "load_ocmulgee",
    "load_port_pirie",
    "load_uccle",
    "load_venice",
    "make_max_stable",
]
