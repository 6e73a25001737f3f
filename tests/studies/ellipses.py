"""Does an anisotropic model end below its special cases, or depend on the user's axes?"""

import numpy as np
from sklearn.base import clone

import skextremes as sx

from ..helpers import SHARED
from .nesting import (
    ROLES,
    SIMULATED,
    SOURCES,
    TOLERANCE,
    XY,
    Heights,
    change_on_moving,
    network,
    shortfalls,
)
from .runner import repeat, row

#: The scan of ellipses was tuned on lower seeds.
FIRST_SEED = 200
KINDS = sx.BrownResnick, sx.GeometricGaussian, sx.Schlather


def trial(seed, source):
    """The shortfall of each kind from its circle; its change on moving; and that from Smith."""
    rng = np.random.default_rng(FIRST_SEED + seed)
    heights, options = Heights(network(source, rng)), {"location": XY, "coords": XY, **ROLES}
    models = [kind(isotropic=False, **options) for kind in KINDS]
    chains = [[clone(model).set_params(isotropic=True), model] for model in models]
    *nested, of_smith = (
        gap for _, gap in shortfalls([*chains, [sx.MaxStableSmith(**options), models[0]]], heights)
    )
    return [*nested, *(change_on_moving(model, heights, rng) for model in models), of_smith]


def run(fraction):
    sources = SOURCES if SHARED.exists() else SIMULATED
    gaps = np.vstack([repeat(trial, 3 * fraction, source) for source in sources])
    row("Rule", "Checked", "Broken", "Worst")
    for rule, own in zip(("circle", "axes", "Smith"), np.split(gaps, [3, 6], 1), strict=True):
        row(rule, np.isfinite(own).sum(), np.sum(own > TOLERANCE), f"{np.nanmax(own):.2g}")
