"""The saved description of a dependence model, and the standardised space of its places."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.geometry import distinct_places, embed, project, to_chord
from .._parallel import slices
from .._saving import saved_as
from .._typing import Array
from .dependence import Dependence
from .models import MODELS, Anisotropic, Smith
from .pair_sums import TERMS_PER_BATCH
from .pairs import Pairs, find_pairs

#: The most places that are simulated together. A matrix between them all then takes 800 MB.
_MOST_SIMULATED = 10_000


@saved_as("process")
@dataclass(frozen=True, eq=False)
class Process:
    """A max-stable dependence model, and the space in which its lags are measured.

    `name` is a key of `MODELS`, and `options` holds the arguments from which `make_dependence`
    builds that model. `coords` are the positions in X of the coordinates. `center` is the centroid
    of the training places, and `unit` is their spread: the root mean square distance from it.
    """

    name: str
    options: dict[str, Any]
    margins: str
    coords: list[int]
    metric: str
    max_distance: float | None
    center: Array
    unit: float


def make_dependence(process: Process) -> Dependence:
    """Build the dependence model that a `Process` describes."""
    if process.name == Smith.name:
        return Smith(**process.options)
    options = {k: v for k, v in process.options.items() if k not in ("isotropic", "frame")}
    circular = MODELS[process.name](**options)
    return Anisotropic(circular, process.options["frame"]) if is_directional(process) else circular


def is_directional(process: Process) -> bool:
    """Return whether the model's dependence varies with direction."""
    return process.options.get("isotropic") is False


def centered_points(process: Process, coordinates: Array) -> Array:
    """Return the places as points in Euclidean space, centred and divided by the spread."""
    return (embed(coordinates, process.metric) - process.center) / process.unit


def model_points(process: Process, coordinates: Array) -> Array:
    """Return points whose differences are the model's lags.

    A directional model on the sphere takes them from a flat map, on which direction has a meaning.
    """
    if process.metric == "haversine" and is_directional(process):
        return project(embed(coordinates, process.metric), process.center) / process.unit
    return centered_points(process, coordinates)


def training_pairs(process: Process, coordinates: Array, block: Array) -> Pairs:
    """Return the pairs within `max_distance`, given each row's coordinates and block."""
    places, place = distinct_places(coordinates)
    longest = process.max_distance
    reach = None if longest is None else float(to_chord(longest, process.metric))
    ends = find_pairs(embed(places, process.metric), reach)
    return Pairs(model_points(process, places), place, block, ends)


def between_all(dependence: Dependence, coef: Array, points: Array) -> Array:
    """Return each dependence variable between every two points, (variables, points, points)."""
    if len(points) > _MOST_SIMULATED:
        raise MemoryError(
            f"Exact simulation at {len(points):,} places needs dense matrices of that size. "
            f"Simulate at {_MOST_SIMULATED:,} or fewer."
        )
    rows = []
    for part in slices(len(points), TERMS_PER_BATCH // len(points)):
        lags = (points - points[part, None]).reshape(-1, points.shape[1])
        rows.append(np.broadcast_arrays(*dependence.values(lags, coef)))
    return np.hstack(rows).reshape(-1, len(points), len(points))
