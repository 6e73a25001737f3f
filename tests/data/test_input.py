"""Tables as people have them, and messages for bad input."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from skextremes import GEVRegressor, PenalizedGEV

from ..helpers import params, trend_record

X, y = trend_record()
X["soi"], y = (X["soi"] * 100).round().astype(int), y.round()
FORMS = {
    "float32": lambda: (X.astype("float32"), y.astype("float32")),
    "integer y": lambda: (X, y.astype(int)),
    "nullable": lambda: (X.astype({"year": "Int64", "soi": "Float64"}), y.astype("Int32")),
    "objects": lambda: (X.astype(object), y.astype(object)),
    "shuffled": lambda: (X.sample(frac=1, random_state=0), y.sample(frac=1, random_state=0)),
    "repeated index": lambda: (X.set_axis([3] * 80), y.set_axis([3] * 80)),
    "polars": lambda: (pl.DataFrame(X.to_dict("list")), pl.Series(y.tolist())),
    "lists": lambda: (X.to_numpy().tolist(), y.tolist()),
    "array": lambda: (X.to_numpy(), y.to_numpy()),
    "integer labels": lambda: (X.set_axis([10, 20], axis=1), y),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_same_fit(form):
    table, values = FORMS[form]()
    clean, model = GEVRegressor().fit(X.astype(float), y), GEVRegressor().fit(table, values)
    assert_allclose(model.params_, clean.params_, rtol=1e-8)
    assert model.score(table, values) == pytest.approx(clean.score(X, y))


DATES = pd.to_datetime(X["year"].astype(str))
TIMES = {
    "naive": pd.DataFrame({"t": DATES}),
    "zoned": pd.DataFrame({"t": DATES.dt.tz_localize("Asia/Tokyo")}),
    "dates": pd.DataFrame({"t": DATES.dt.date}),
    "periods": pd.DataFrame({"t": DATES.dt.to_period("Y")}),
    "polars": pl.DataFrame({"t": list(DATES.dt.date)}),
}


@pytest.mark.parametrize("form", TIMES)
def test_times_count_in_years(form):
    model = GEVRegressor().fit(TIMES[form], y)
    assert_allclose(model.params_, GEVRegressor("year").fit(X, y).params_, rtol=1e-3)


def test_categories_strings_and_polars_agree():
    phase = np.array(["a", "b", "c", "b"])[np.arange(80) % 4]
    text = GEVRegressor("p").fit(pd.DataFrame({"p": phase}), y)
    for table in (
        pd.DataFrame({"p": pd.Categorical(phase, ["a", "b", "unused", "c"])}),
        pl.DataFrame({"p": pl.Series(phase.tolist(), dtype=pl.Categorical)}),
    ):
        pd.testing.assert_series_equal(params(GEVRegressor().fit(table, y)), params(text))
    new = pd.DataFrame({"p": ["a", "z"]})
    with pytest.raises(ValueError, match=r"'p'.*'z'.*not among"):
        text.predict(new)
    with pytest.warns(UserWarning, match="scored as the average"):
        assert np.isfinite(text.score(new, [50, 50]))


def test_prediction_needs_only_the_columns_it_uses():
    model = GEVRegressor(block="year").fit(X, y)
    assert_allclose(model.predict(X[["soi"]]), model.predict(X[["soi", "year"]].assign(note="")))
    assert GEVRegressor(None).fit(X, y).predict(None).shape == (1,)
    for lacking in (X[["year"]], None):
        with pytest.raises(ValueError, match="lacks column 'soi'"):
            model.predict(lacking)


def test_aliased_columns_are_named():
    with pytest.warns(UserWarning, match="'twice', 'one' from location"):
        model = GEVRegressor().fit(X.assign(twice=2 * X["year"] - X["soi"], one=0.1), y)
    assert_allclose(model.params_, GEVRegressor().fit(X, y).params_)


def test_the_fit_neither_changes_nor_depends_on_the_callers_data():
    table, values = X.to_numpy(float, copy=True), y.to_numpy(copy=True)
    model = GEVRegressor().fit(table, values)
    before = model.summary()
    assert (table == X).all(axis=None) and (values == y).all()
    table[:], values[:] = 0, 0
    pd.testing.assert_frame_equal(model.summary(), before)


def spoil(values, bad, dtype=object):
    values = values.astype(dtype).copy()
    values[3] = bad
    return values


@pytest.mark.parametrize(
    ("arguments", "table", "values", "message"),
    [
        ({}, X, spoil(y, np.nan, float), "y must be finite; got NaN.*row 3"),
        ({}, X, spoil(y, pd.NA, "Float64"), "y must be finite; got NaN.*row 3"),
        ({}, X, np.ma.masked_greater(y.to_numpy(), 70), "y must be finite; got NaN"),
        ({}, X, spoil(y, "trace"), "y must hold numbers; got the text 'trace' in row 3"),
        ({}, X.assign(soi=spoil(X["soi"], np.inf, float)), y, "'soi'.*infinity in row 3"),
        ({}, X.assign(soi=spoil(X["soi"], "n/a")), y, "'soi'.*'n/a' in row 3"),
        ({"location": "soi"}, X.assign(soi=spoil(X["soi"], "-").astype(str)), y, "'soi'.*'-'"),
        ({}, X.assign(t=DATES.where(X["year"] != 1943)), y, "'t'.*NaN.*row 3"),
        ({}, X.assign(station="A"), y, "'station'.*site='station'"),
        ({"location": "yaer"}, X, y, "location.*'yaer'.*Did you mean 'year'"),
        ({"location": "year"}, X.to_numpy(), y, "no column labels"),
        ({"location": [5]}, X, y, "position 5.*2 columns"),
        ({"block": "b"}, X.assign(b=spoil(X["year"], None)), y, "'b'.*label in every row"),
        ({"shape": 0}, X, y, "fixed_shape"),
        ({"shape": "soi", "fixed_shape": 0}, X, y, "shape must be None"),
        ({"fixed_shape": -1}, X, y, "fixed_shape.*-1"),
        ({"alpha": -1}, X, y, "alpha.*-1"),
        ({"scale_link": "exp"}, X, y, "scale_link.*'log', 'identity'.*'exp'"),
        ({"method": "lmoments"}, X, y, "no covariates"),
        ({}, None, np.full(20, 0.1), "constant: every value is 0.1"),
        ({}, None, [1.0, 2.0], "Too few rows"),
        ({}, X, y[1:], "79 values and 80 rows"),
        ({}, X["year"], y, "Reshape"),
    ],
)
def test_bad_input_is_named(arguments, table, values, message):
    with pytest.raises(ValueError, match=message):
        GEVRegressor(**arguments).fit(table, values)


def test_bad_arguments_elsewhere_are_named():
    model = GEVRegressor().fit(X, y)
    for call, message in [
        (lambda: model.predict(X, 1), "return_period.*greater than 1"),
        (lambda: model.return_level(X, [10, 0.01]), "periods.*0.01"),
        (lambda: model.return_level(X, 10, 95), "confidence.*95"),
        (lambda: model.summary(method="wald"), "method.*'wald'"),
        (lambda: model.fit(X, y, spoil(y, -1, float)), "sample_weight.*-1 in row 3"),
        (lambda: PenalizedGEV(penalty="coles").fit(X, y), "penalty.*'coles'"),
        (lambda: PenalizedGEV(penalty_params=3).fit(X, y), "penalty_params.*pair"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
