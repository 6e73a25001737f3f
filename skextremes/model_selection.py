"""Cross-validation that keeps blocks whole, and a rule for choosing from its results."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ._base.typed_sklearn import CrossValidator
from ._checks import as_generator, check_count, check_flag, check_number, listing, show
from ._data.roles import role_position
from ._data.table import Table
from ._typing import Array, Seed, TableLike, VectorLike
from ._warnings import is_called_from

__all__ = ["BlockKFold", "smallest_within"]

_SPLIT_FIRST = "Make the folds from your own table first: cv=list(BlockKFold(...).split(X))."


class BlockKFold(CrossValidator):
    """K folds of whole blocks, whose labels are a column of X.

    The distinct labels are sorted and dealt to the folds in turn, so that each fold spans the
    record. Holding out whole years keeps a storm from being in both training and test data.

    Where a tool passes on only some columns, as ``SequentialFeatureSelector`` does, give it the
    folds themselves: ``cv=list(BlockKFold("year").split(X))``.

    Parameters
    ----------
    column : label or position
    n_splits : int, default=5
    shuffle : bool, default=False
        Shuffle the labels before dealing them.
    random_state : int, Generator or None
        Seed for the shuffle.

    Examples
    --------
    >>> from skextremes.model_selection import BlockKFold
    >>> X = [[1992], [1990], [1991], [1990]]
    >>> [test.tolist() for _, test in BlockKFold(0, n_splits=2).split(X)]
    [[0, 1, 3], [2]]
    """

    def __init__(
        self, column: Hashable, n_splits: int = 5, shuffle: bool = False, random_state: Seed = None
    ) -> None:
        check_count("n_splits", n_splits, 2)
        check_flag("shuffle", shuffle)
        if random_state is not None and not shuffle:
            raise ValueError(
                f"random_state has no effect unless shuffle=True; got {show(random_state)}."
            )
        self.column = column
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(
        self, X: TableLike = None, y: VectorLike = None, groups: VectorLike = None
    ) -> int:
        """The number of folds."""
        return self.n_splits

    def split(
        self, X: TableLike, y: VectorLike = None, groups: VectorLike = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the training and test rows of each fold. `y` and `groups` are not used."""
        table = Table(X)
        if is_called_from("sklearn.feature_selection._sequential"):
            raise ValueError(
                f"BlockKFold cannot find column {show(self.column)} within a feature selector, "
                f"which passes only some columns, in another order. {_SPLIT_FIRST}"
            )
        if table.labels is None and isinstance(self.column, str):
            raise ValueError(
                f"column names {show(self.column)}, but X has no column labels. Pass a DataFrame. "
                "If you did, and a wrapper made it an array, its columns may have moved. "
                f"{_SPLIT_FIRST}"
            )
        codes, labels = table.factorize(role_position(table, self.column, "column"))
        if len(labels) < self.n_splits:
            raise ValueError(
                f"n_splits must not exceed the {len(labels)} distinct labels in column "
                f"{show(self.column)}; got {self.n_splits}."
            )
        if self.shuffle:
            codes = as_generator(self.random_state).permutation(len(labels))[codes]
        fold = codes % self.n_splits
        for number in range(self.n_splits):
            yield np.flatnonzero(fold != number), np.flatnonzero(fold == number)


def smallest_within(
    param: str, tolerance: float, metric: str = "score"
) -> Callable[[dict[str, Any]], int]:
    """A ``refit=`` rule: the smallest value of a parameter that scores nearly as well as the best.

    It suits a score that levels off, as it does with the bandwidth of `KernelWeightedCopula`.

    Parameters
    ----------
    param : str
        As named in the grid.
    tolerance : float
        How far below the best mean test score is near enough, in the score's units.
    metric : str, default="score"
        The scorer's name, if ``scoring`` is a dict.

    Examples
    --------
    >>> from skextremes.model_selection import smallest_within
    >>> results = {"params": [{"h": 0}, {"h": 1}, {"h": 2}], "mean_test_score": [-9, -8.01, -8]}
    >>> smallest_within("h", 0.02)(results)
    1
    """
    return partial(
        _smallest_within, param, check_number("tolerance", tolerance, 0, ends="[)"), metric
    )


def _smallest_within(param: str, tolerance: float, metric: str, results: dict[str, Any]) -> int:
    metrics = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    if metric not in metrics:
        raise ValueError(f"metric must be one of {listing(metrics)}; got {show(metric)}.")
    if not all(param in candidate for candidate in results["params"]):
        raise ValueError(
            f"param must be set in every candidate, as {listing(results['params'][0])} are; "
            f"got {show(param)}."
        )
    scores = np.asarray(results[f"mean_test_{metric}"], dtype=float)
    values = np.array([candidate[param] for candidate in results["params"]], dtype=float)
    if np.isnan(values).any() or np.isnan(scores).all():
        raise ValueError(f"Every value of {param!r} must be a number, and some score finite.")
    near = np.flatnonzero(scores >= np.nanmax(scores) - tolerance)
    return int(near[np.lexsort((-scores[near], values[near]))[0]])
