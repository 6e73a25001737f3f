"""The estimators' review, for one chunk of `fit_gev`."""

from typing import NamedTuple

import numpy as np

from .._model.layout import Layout
from .._review.checks import Fitted, check_fit, check_values
from .._review.doubt import Kind
from .._review.levels import fitted_levels, fitted_support
from .._review.prior import find_prior_conflicts
from .._review.records import Records
from .._review.ties import count_ties
from .._typing import Array

#: Each kind's flag in a series' faults.
FLAGS = {kind: 1 << place for place, kind in enumerate(Kind)}


class ChunkReview(NamedTuple):
    #: Per series, the sum of the `FLAGS` of its doubts.
    faults: Array
    #: A value at fault, for the kinds that have one.
    examples: dict[Kind, float]


def review_chunk(
    y: Array,
    tried: Array,
    counts: Array,
    layout: Layout,
    coef: Array,
    design: Array | None,
    shape_variance: Array,
    by_moments: bool,
) -> ChunkReview:
    """`layout` and `coef` are of the rows of y listed in `tried`; the rest are of all its rows.

    The design is one for all, or one for each row that was tried.
    """
    family, model = layout.family, layout.model
    sign = float(np.sign(model.unit[0]))
    values = y if len(tried) == len(y) else y[tried]
    records = Records(values if sign > 0 else -values, None, counts[tried], sign)
    location = coef[:, :1] if design is None else (coef[:, None, layout.spans[0]] @ design)[:, 0]
    if design is not None and (counts[tried] < y.shape[1]).any():
        # The covariate of a step without a value is no part of that series.
        missing = np.isnan(values)
        location = np.where(
            missing, location[np.arange(len(coef)), missing.argmin(axis=1), None], location
        )
    center, unit = sign * model.center[:, None], sign * model.unit[:, None]
    log_scale, shape = (coef[:, layout.intercepts[name], None] for name in ("scale", "shape"))
    with np.errstate(all="ignore"):
        scale = np.exp(log_scale)
        params = [location, scale, shape]
        levels = fitted_levels(family, params, center, unit)
        fitted = Fitted(levels, shape, unit * scale, family.shapes)
        if by_moments:
            fitted.support = fitted_support(family, params, center, unit)
        ties = count_ties(records)
        findings = check_values(records, ties, mixed=design is not None)
        findings += check_fit(records, ties, fitted, findings)
        if (prior := layout.prior()) is not None:
            conflicts = find_prior_conflicts(prior, shape[:, 0], shape_variance[tried])
            findings += [] if conflicts is None else [conflicts]
    faults, examples = np.zeros(len(y), dtype=np.int32), {}
    for finding in findings:
        faults[tried[finding.mask]] |= FLAGS[finding.kind]
        if finding.value is not None:
            examples[finding.kind] = float(finding.value[finding.mask][0])
    return ChunkReview(faults, examples)
