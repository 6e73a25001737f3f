"""The tail dependence between the columns of y, with any joint model's curve and envelope."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from .._copula.counts import expected_chance, is_modelled
from .._copula.joint_fit import with_columns
from .._data.observations import Observations
from .._data.roles import read_characteristics, read_training
from .._data.vectors import check_length
from .._inference.reach import unwrap_fit
from .._inference.simulation import JointRecords, rank_positions
from .._maxstable.ranks import LEVEL_DECIMALS
from .._typing import Array, ModelLike, TableLike


def read_columns(
    X: TableLike, y: TableLike, site: Hashable | None, minima: bool
) -> tuple[Observations, list[str]]:
    """Return the rows with each column's position (rank over n + 1) at its site, and the names."""
    values, names = read_characteristics(y, "Tail dependence")
    _, _, data = read_training(X, values, None, site, None, names)
    groups = pd.DataFrame(-data.y if minima else data.y).groupby(data.site_codes())
    positions = groups.rank() / (groups.transform("count") + 1)
    return replace(data, y=positions.to_numpy()), names or []


class ModelRows:
    """The rows of a table under a joint model, with the positions of their residuals.

    Rows without a fit are left out, of which the model warns. `copula` is that of each place, and
    `columns` is as `read_columns` returns it.
    """

    def __init__(self, model: ModelLike, X: TableLike, y: TableLike) -> None:
        whole, X = unwrap_fit(model, X)
        fit = with_columns(whole)
        values = fit.read_storms(y)
        table = fit.table(X, len(values))
        check_length(values, "y", table.n_rows)
        located, codes, blocks = fit.locate(table), None, None
        scores = fit.law(located.coef[located.place]).scores(values)
        if fit.schema.block is not None and table.has(fit.schema.block):
            codes, blocks = table.factorize(fit.schema.block)
        places = np.arange(len(located.coef))
        rows = Observations(scores, site=located.place, sites=places, block=codes, blocks=blocks)
        rows = rows.select(np.flatnonzero(~np.isnan(scores.sum(axis=1))))
        self.fit, self.columns = fit, (replace(rows, y=rank_positions(rows.y)), fit.names)
        self.copula = fit.law(located.coef[rows.sites]).copula

    def curves(self, levels: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the model's exact chi, and its estimates from `count` simulated records.

        Both are NaN at levels below those at which the dependence was fitted.
        """
        (data, names), shares = self.columns, np.tile(1 - levels, (2, 1))
        pairs = list(combinations(range(len(names)), 2))
        known = np.tile(np.where(is_modelled(self.fit, 1 - levels), 1.0, np.nan), len(pairs))
        joint = [expected_chance(data, self.copula.of_pair(*pair), 1, shares) for pair in pairs]
        records = JointRecords(data, self.copula.take(data.site_codes()))
        simulated = [_chi(rank_positions(records.draw(rng)), levels) for _ in range(count)]
        return np.ravel(joint / (1 - levels)) * known, np.array(simulated) * known


@np.errstate(invalid="ignore")
def _chi(positions: Array, levels: Array) -> Array:
    """Return the estimate at each level, for each pair of columns in turn."""
    passes = positions.T.round(LEVEL_DECIMALS)[:, None] > levels[:, None]
    return np.ravel(
        [2 * (a & b).sum(1) / (a.sum(1) + b.sum(1)) for a, b in combinations(passes, 2)]
    )


def chi_table(data: Observations, names: list[str], levels: Array) -> pd.DataFrame:
    """Return the record's own estimates, with a row for each pair of columns and each level."""
    rows = [(*pair, level) for pair in combinations(names, 2) for level in levels]
    table = pd.DataFrame(rows, columns=["first", "second", "level"])
    return table.assign(chi=_chi(data.y, levels))
