"""The errors of a fit with random terms, and the fit as it stands at some of their levels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._optimize.arrow import Arrow
from .._saving.plain import saved_as
from .._terms.term import Columns, Term
from .._typing import Array
from .layout import Layout
from .model import Estimate, Model
from .places import Places, random_slots, with_terms


class LocalFit(NamedTuple):
    """A model with a site for each combination of levels that some rows have.

    A random term's row of the design is then 1, and its coefficient is the site's effect.
    """

    model: Model
    estimate: Estimate
    #: That of each row.
    site: Array


@saved_as("random effects")
@dataclass(frozen=True, eq=False)
class RandomEffects:
    """Two covariances of the whole vector of `places`."""

    places: Places
    naive: Arrow
    sandwich: Arrow
    #: For each random term, the variance of an unseen level's effect.
    unseen: Array

    def _estimate(self, like: Estimate, coef: Array, index: Array, own: Array) -> Estimate:
        """Where `index` is -1 a coefficient is independent of the rest, with its `own` variance."""
        known, covariances = index >= 0, []
        for whole in (self.naive, self.sandwich):
            dense = whole.among(np.maximum(index, 0)) * known[:, :, None] * known[:, None]
            np.einsum("sii->si", dense)[...] += own * ~known
            covariances.append(dense)
        naive, sandwich = covariances
        rowwise = naive if like.related else None
        return replace(like, coef=coef, naive=naive, sandwich=sandwich, rowwise=rowwise)

    def of_fixed(self, estimate: Estimate) -> Estimate:
        """With these covariances for its fixed coefficients, and none for a standard deviation."""
        index = np.where(self.places.fixed, self.places.first, -1)
        return self._estimate(estimate, estimate.coef, index[None], np.zeros(len(index)))

    def at(self, layout: Layout, estimate: Estimate, columns: Columns) -> LocalFit:
        """All unseen levels of a term count as one."""
        slots, (first, stride, _) = list(random_slots(layout)), self.places
        by_row = np.column_stack([slot.term.codes(columns) for slot in slots])
        # The site of unseen levels alone is there even if no row is.
        by_row = np.vstack([by_row, np.full(len(slots), -1)])
        levels, site = np.unique(by_row, axis=0, return_inverse=True)
        coef, index = (np.tile(each, (len(levels), 1)) for each in (estimate.coef[0], first))
        own, ones = np.zeros(layout.size), dict[int, Term]()
        for (place, _, term), codes, variance in zip(slots, levels.T, self.unseen, strict=True):
            coef[:, place] *= term.standard[codes]
            index[:, place] = np.where(codes < 0, -1, first[place] + stride[place] * codes)
            own[place], ones[place] = variance, replace(term, standard=np.ones(len(term.standard)))
        center, unit = (
            each.repeat(len(levels)) for each in (layout.model.center, layout.model.unit)
        )
        model = replace(with_terms(layout, ones), center=center, unit=unit)
        return LocalFit(model, self._estimate(estimate, coef, index, own), site.ravel()[:-1])
