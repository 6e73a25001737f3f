"""The backtest of a model's levels and shortfalls on held-out rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._review.exceedances import Exceedances, NoTest
from .._typing import Array, ModelLike, TableLike, VectorLike
from .._uncertainty.intervals import by_characteristic
from .._warnings import warn
from ._held_out import HeldOut, Splitting, hold_out


def backtest(
    model: ModelLike,
    X: TableLike,
    y: VectorLike,
    periods: VectorLike,
    *,
    sample_weight: VectorLike = None,
    cv: Any = None,
    groups: VectorLike = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Test whether held-out values pass the predicted levels as often, and as far, as they should.

    Each period's level gets three tests: of the number of values that pass it, of whether they come
    in clusters, and of whether they pass it by more than was predicted. A small p-value speaks
    against the model. The levels are those of ``predict``, and so are integrated if the estimator
    has ``predictive="integrated"``.

    If the estimator has a ``block``, ``X`` must hold that column, and the tests allow for
    dependence between the rows of a block. Otherwise they take all rows as independent.

    Read more in the :doc:`user guide </tail-risk>`.

    Parameters
    ----------
    model : estimator, pipeline or search
        A skextremes estimator, alone or within a ``Pipeline``, a search such as ``GridSearchCV``,
        a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone transform. It must
        be fitted, unless ``cv`` is given.
    X : dataframe, array-like or dict of columns, or None
        Rows that the model was not fitted to, or with ``cv`` all the rows. Give them in the form
        that ``model.fit`` takes, and **in order of time**, which the test of clustering relies on.
        Blocks are taken in the order of their labels if those are numbers or times. If the model
        uses no column, None stands for as many rows as ``y`` has.
    y : array-like or dataframe
        The observed value of each row, with a column for each characteristic if the model has
        several. A table with the columns ``lower`` and ``upper`` gives censored values.
    periods : float or array-like of float
        The return periods of the levels to test, in the units that ``predict`` takes. Where they
        count rows, 100 is the 99% value at risk.
    sample_weight : array-like of shape (n_rows,), default=None
        The frequency of each row: a weight of 2 counts the row twice, and 0 leaves it out. With
        ``cv`` the weights are passed to ``fit`` too.
    cv : splitter, int or list of splits, default=None
        If given, a clone of the model is fitted to each training part and predicts the rows that
        were held out from it, and those rows are tested together. ``TimeSeriesSplit`` gives a
        rolling backtest. An int is a number of consecutive folds, as in ``KFold``.
    groups : array-like of shape (n_rows,), default=None
        The labels that a splitter such as ``GroupKFold`` needs. They do not act as blocks.
    n_jobs : int, default=None
        The number of threads for the refits. None means one, and -1 means one for each processor.
    progress : bool, default=False
        Whether to show a progress bar of the refits, in the terminal or the notebook.

    Returns
    -------
    tests : DataFrame
        A row for each period, with the columns

        - ``period``: the return period;
        - ``expected``, ``observed``: how many rows should pass the level, and how many did;
        - ``pvalue``: of that count, against too many or too few;
        - ``clustering_pvalue``: against rows, or blocks, that pass the level one after another;
        - ``predicted_shortfall``, ``observed_shortfall``: the mean of the values that passed the
          level, as the model predicted it for those rows and as it was;
        - ``shortfall_pvalue``: against values that pass the level by more than was predicted;
        - ``note``: why any p-value is NaN, and otherwise empty.

        A model of several characteristics has rows for each, which a leading
        column ``characteristic`` names.

    Warns
    -----
    UserWarning
        If rows are left out, with their number and the reason.

    See Also
    --------
    skextremes.plotting.TailCalibrationDisplay : Plot the counts against their periods.
    skextremes.expected_shortfall : The mean beyond a level, with its interval.
    goodness_of_fit : A test of the whole fitted distribution, on the training rows.

    Notes
    -----
    The tests use exact null distributions, and not the usual chi-squared and t approximations. So
    they keep their size when only one exceedance is expected, and however heavy the tail. Two
    records with the same count may have somewhat different p-values, as the nearest miss breaks
    the tie. The test of shortfall compares the excesses on a scale where they are exponential. With
    dependent rows the tests are approximate, and lean toward not rejecting.

    - A `~skextremes.GPDRegressor` is judged on the rows that pass its threshold. With ``n_years``
      the expected count is that for so many peaks at the fitted rate, so **the rate itself is not
      tested**. With ``cv``, give as ``n_years`` the length of the whole record.
    - A `~skextremes.PointProcessRegressor` is judged on every row, so its rate is tested too.
    - An `~skextremes.RLargestGEV` is judged on the most extreme value of each block.
    - A censored row that may lie on either side of a level counts by its predicted chance of
      passing, given its limits.

    References
    ----------
    Kupiec (1995), Christoffersen (1998), and McNeil and Frey (2000). The
    :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import GPDRegressor
    >>> from skextremes.diagnostics import backtest
    >>> past, later = np.random.default_rng(0).pareto(4, size=(2, 2000))
    >>> tests = backtest(GPDRegressor().fit(None, past), None, later, [10, 100])
    >>> tests[["period", "expected", "observed", "pvalue"]].round(2)
       period  expected  observed  pvalue
    0      10     200.0     199.0    0.93
    1     100      20.0      17.0    0.48
    """
    splitting = Splitting(cv, groups, n_jobs, progress)
    _, columns, weight, block = hold_out(model, X, y, sample_weight, splitting)
    fit = columns[0][0].fit
    tables = [tabulate(HeldOut(folds, weight, block), periods)[0] for folds in columns]
    return by_characteristic(fit.characteristics, tables, 1).reset_index(drop=True)


def tabulate(held_out: HeldOut, periods: VectorLike) -> tuple[pd.DataFrame, list[Exceedances]]:
    """Return the table of `backtest` for one column of y, and what was tested for each period."""
    checked = held_out.folds[0].scheme.check_periods("periods", periods)
    chances: Array = held_out.chance(checked).T
    tested = [held_out.exceedances(*pair) for pair in zip(chances, checked, strict=True)]
    rows = [
        _test(found, *held_out.shortfalls(chance, found))
        for found, chance in zip(tested, chances, strict=True)
    ]
    table = pd.DataFrame(rows)
    table.insert(0, "period", np.atleast_1d(periods))
    if (untested := table["pvalue"].isna()).any():
        warn(f"A backtest could not be made. {table['note'][untested].iloc[0]}")
    return table, tested


def _test(found: Exceedances, predicted: float, observed: float) -> dict[str, object]:
    """Return one row of the table, given the predicted and the observed shortfall."""
    untested: dict[str, list[str]] = {}

    def pvalue(subject: str, test: Callable[[], float]) -> float:
        try:
            return test()
        except NoTest as reason:
            untested.setdefault(str(reason), []).append(subject)
            return np.nan

    row: dict[str, object] = {
        "expected": found.expected,
        "observed": found.observed,
        "pvalue": pvalue("the count", found.count_pvalue),
        "clustering_pvalue": pvalue("clustering", found.clustering_pvalue),
        "predicted_shortfall": predicted,
        "observed_shortfall": observed,
        "shortfall_pvalue": pvalue("shortfall", found.shortfall_pvalue),
    }
    notes = (f"No test of {' or '.join(names)}: {reason}." for reason, names in untested.items())
    return row | {"note": " ".join(notes)}
