"""The review of each characteristic's margin at each station, and what might mend it."""

from dataclasses import replace

import numpy as np

from .._base.trends import trend_in_values, years_of
from .._base.trials import Training
from .._review.change import Change
from .._review.doubt import Doubt
from .._review.margin import Margin, review_margin
from .fit import CopulaFit
from .kernels import median_distance
from .network import Network

_NO_TRENDS = "This estimator takes no covariates, so its answers are for the middle of the record."


def review_margins(fit: CopulaFit, training: Training) -> list[Doubt]:
    """Of the stations that have no fit, only the values are checked."""
    network, data, fitted, coef = fit.network, fit.data, fit.fitted, fit.estimate.coef
    structure, years, doubts = fit.structure, years_of(fit, training), []
    groups = [(which, own) for which, own in ((fitted, coef), (~fitted, None)) if which.any()]
    for which, own in groups:
        rows = data if which.all() else data.select(which[data.site])
        for k, (layout, span) in enumerate(zip(structure.layouts, structure.spans, strict=True)):
            values, part = replace(rows, y=rows.y[:, k]), None if own is None else own[:, span]
            margin = Margin(values, layout, part, alone=network.bandwidth == 0)
            column = None if network.names is None else network.names[k]
            found = review_margin(margin)
            if own is not None and years and (trend := trend_in_values(margin, years)):
                found.append(replace(trend, remedy=_NO_TRENDS))
            doubts += [replace(doubt, column=column) for doubt in found]
    return doubts


def copula_changes(network: Network, doubts: list[Doubt]) -> list[Change]:
    """Other families for the columns in doubt, and then other bandwidths."""
    changes = []
    columns = {doubt.column for doubt in doubts if doubt.remedy is None}
    in_doubt = [name in columns for name in network.names or []] or [True]
    families = [model.family for model in network.margins]
    for family in ("lognormal", "gamma", "gev"):
        margins = [family if swap else old for swap, old in zip(in_doubt, families, strict=True)]
        if margins != families:
            changes.append(Change({"margins": margins}))
    usual = median_distance(network.places, network.metric)
    widths = [usual, np.inf, 0] if network.bandwidth < usual else [0, np.inf]
    return changes + [Change({"bandwidth": float(f"{width:.3g}")}) for width in widths]
