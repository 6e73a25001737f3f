"""Warning once of the missing-value codes in a field, which is read a few cells at a time."""

import numpy as np

from .._review.codes import all_codes, codes_by_series, word_codes
from .._typing import Array
from .._warnings import Once

#: A file has few codes. More than these would be the caps or floors of single cells.
_MOST_CODES = 5
#: A suspect value that one cell holds this often is no accident.
_OFTEN = 4


class FieldCodes:
    """Gathers the codes of all parts of one field. A lazy field warns again only of new ones."""

    def __init__(self, declared: list[float]) -> None:
        self._declared = declared
        self._found: set[float] = set()
        self._once = Once()

    def look(self, values: Array) -> None:
        """Note the codes among `values`, of shape (n_cells, n_steps) and NaN where missing."""
        new = {*_codes_of_flat_cells(values), *_codes_of_cells(values)} - self._found
        self._found.update(sorted(new, key=abs)[::-1][: max(_MOST_CODES - len(self._found), 0)])

    def warn(self) -> None:
        """Warn of the codes noted so far, unless that has been done."""
        if codes := sorted(self._found):
            self._once.warn(word_codes(codes, " in some cells", self._declared))


def _codes_of_cells(values: Array) -> list[float]:
    """Return the codes that single cells hold, judged as series and then against each other.

    Among thousands of short series, some real value will look like a code by chance. It then lies
    among the values of other cells, and hardly repeats.
    """
    suspects, repeated, rest = set(), set(), values
    for _ in range(_MOST_CODES):
        outermost = codes_by_series(rest)
        if not (coded := ~np.isnan(outermost)).any():
            break
        outermost, rest = outermost[coded], rest[coded]
        is_code = rest == outermost[:, None]
        suspects.update(outermost.tolist())
        repeated.update(outermost[is_code.sum(axis=1) >= _OFTEN].tolist())
        rest = np.where(is_code, np.nan, rest)
    if suspects == repeated:
        return list(repeated)
    real = values[~np.isin(values, list(suspects))]
    least, largest = np.fmin.reduce(real, initial=np.inf), np.fmax.reduce(real, initial=-np.inf)
    return [code for code in suspects if code in repeated or not least < code < largest]


def _codes_of_flat_cells(values: Array) -> list[float]:
    """Return the codes that fill whole cells, as one may fill the sea.

    Such a cell has no other values to stand apart from, so it is judged beside those that vary.
    """
    maybe = np.flatnonzero((values[:, 0] == values[:, -1]) & (values[:, 0] != 0))
    flat = maybe[(values[maybe] == values[maybe, :1]).all(axis=1)]
    if not len(flat):
        return []
    others = np.delete(values, flat, axis=0)
    if not len(others := others[~np.isnan(others).all(axis=1)]):
        return []
    beside = np.r_[others[0], np.nanmin(others, axis=1), np.nanmax(others, axis=1)]
    levels = np.unique(values[flat, 0])[:_MOST_CODES]
    found = all_codes(np.r_[levels.repeat(values.shape[1]), beside])
    return [code for code in found if code in levels]
