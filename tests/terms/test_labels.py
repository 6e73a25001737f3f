"""Labels that are unseen, missing, rare, ordered, or found only under the threshold."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import skextremes as sx

from ..following import follow
from ..helpers import heard, quiet

RNG = np.random.default_rng(0)
LABELS = ["clerk", "driver", "miner"]
CODE = RNG.choice(3, 1200, p=[0.6, 0.3, 0.1])
SHARES, JOB = np.bincount(CODE) / len(CODE), np.array(LABELS, dtype=object)[CODE]
MAXIMA = 20 + 3 * CODE + RNG.gumbel(size=len(CODE))
PEAKS = RNG.exponential(1 + CODE)
X = pd.DataFrame({"job": JOB, "x": RNG.normal(size=len(CODE)), "site": np.arange(len(CODE)) % 2})
NEW = pd.DataFrame({"job": [*LABELS, "pilot", None], "x": 0.5, "site": 0})


@pytest.mark.parametrize(
    "model",
    [
        sx.GEVRegressor("job"),
        sx.GEVRegressor("job", alpha=50),
        sx.GEVRegressor(sx.Smooth("x", by="job")),
        sx.DistributionRegressor("job", family="normal", alpha="auto"),
        sx.GAMLSSSpline(["job", "x"]),
        sx.PenalizedGEV("job"),
        sx.PooledShapeGEV("job", site="site", shared=("shape", "slopes")),
        sx.PointProcessRegressor("job", threshold=21, rows_per_year=1),
    ],
    ids=repr,
)
def test_an_unknown_label_takes_the_average_weighted_by_rows(model):
    with quiet():
        with pytest.raises(ValueError, match=r"'pilot'.*handle_unknown='average'"):
            model.fit(X, MAXIMA).predict(NEW[:4])
        model.set_params(handle_unknown="average").fit(X, MAXIMA)
    location = model.predict_distribution(NEW).params["location"]
    assert_allclose(location[3:], SHARES @ location[:3])
    assert np.isfinite(model.return_level(NEW[3:], 50, method="delta")["upper"]).all()


def test_missing_labels_in_fit_take_the_average_of_the_others():
    gappy = X.assign(job=X["job"].mask(np.arange(len(X)) % 5 == 0))
    with pytest.raises(ValueError, match=r"240 missing.*handle_unknown='average'"):
        sx.GPDRegressor("job").fit(gappy, PEAKS)
    model = sx.GPDRegressor("job", handle_unknown="average").fit(gappy, PEAKS)
    shares = gappy["job"].value_counts(normalize=True)[LABELS]
    indicators = pd.get_dummies(gappy["job"]).astype(float).mask(gappy["job"].isna(), axis=0)
    by_hand = sx.GPDRegressor(LABELS[1:]).fit(indicators.fillna(shares), PEAKS)
    assert_allclose(model.params_, by_hand.params_, atol=1e-6)


def test_the_rate_of_an_unknown_label_is_that_of_a_typical_one():
    model = sx.GPDRegressor("job", n_years=100, handle_unknown="average").fit(X, PEAKS)
    rate = np.exp(np.log(np.bincount(CODE) / 100).mean())
    assert_allclose(
        model.predict(NEW[3:], 50), model.predict_distribution(NEW[3:]).isf(1 / (50 * rate))
    )


def test_a_random_term_takes_a_missing_label_as_a_new_one():
    with quiet():
        model = sx.GEVRegressor(sx.Random("job"), handle_unknown="average").fit(X, MAXIMA)
    unseen, missing = model.predict(NEW[3:])
    assert unseen == missing


@pytest.mark.parametrize("alpha", [0, "auto"])
def test_a_label_under_the_threshold_counts_as_seen(alpha):
    more, y = pd.concat([X, NEW[3:4]]), np.append(PEAKS, -1)
    with quiet():
        model = sx.GPDRegressor("job", alpha=alpha).fit(more, y)
        yearly = sx.GPDRegressor("job", alpha=alpha, n_years=100).fit(more, y)
        assert np.isnan(yearly.predict(NEW[:4], 50)).tolist() == [False, False, False, True]
    assert bool(model.doubts_) == (alpha == 0)
    log_scale = np.log(model.predict_distribution(NEW[:4]).params["scale"])
    assert log_scale[3] == pytest.approx(SHARES @ log_scale[:3])
    with pytest.raises(ValueError, match="'cook', which is not among"):
        model.predict({"job": ["pilot", "cook"]})


def test_a_one_hot_column_without_a_peak_has_a_level_under_a_ridge():
    more, y = pd.concat([X, NEW[3:4]])[["job"]], np.append(PEAKS, -1)
    with quiet():
        model = make_pipeline(OneHotEncoder(), sx.GPDRegressor("all", alpha="auto")).fit(more, y)
    levels = model.predict(NEW[["job"]][:4])
    assert levels[0] < levels[3] < levels[2] and not model[-1].doubts_


@pytest.mark.parametrize(
    ("model", "grid", "y"),
    [
        (sx.GPDRegressor(), {"scale": "job"}, PEAKS),
        (sx.GPDRegressor(), {"scale": "job", "shape": "job"}, PEAKS),
        (sx.GEVRegressor(None), {"location": "job", "scale": "job"}, MAXIMA / 2 + PEAKS),
        (sx.PointProcessRegressor(None, threshold=25), {"location": "job"}, MAXIMA),
    ],
    ids=["gpd", "shape", "gev", "process"],
)
def test_one_off_labels_do_not_decide_a_search(model, grid, y):
    job = np.r_[[f"once{i}" for i in range(12)], JOB[12:]]
    candidates = [{name: [None] for name in grid}, {name: [v] for name, v in grid.items()}]
    search = GridSearchCV(model, candidates, cv=KFold(3, shuffle=True, random_state=0), refit=False)
    with quiet():
        assert search.fit(pd.DataFrame({"job": job}), y).best_params_ == grid


def test_a_label_of_one_value_takes_the_average_scale_with_a_warning():
    with heard() as caught:
        model = sx.GEVRegressor("job", "job").fit({"job": np.r_[["once"], JOB[1:]]}, MAXIMA)
    assert "'once' of 'job' have too few values for a scale" in str(caught[0].message)
    log_scale = np.log(model.predict_distribution({"job": [*LABELS, "once"]}).params["scale"])
    assert log_scale[3] == pytest.approx(np.average(log_scale[:3], weights=np.bincount(CODE[1:])))


ORDER = ["miner", "unused", "clerk", "driver"]
ORDERED = pd.DataFrame({"job": pd.Categorical(JOB, ORDER, ordered=True)})
ARROW = pa.Table.from_pandas(ORDERED)


@pytest.mark.parametrize(
    "frame",
    [
        ORDERED,
        pl.DataFrame({"job": pl.Series(list(JOB), dtype=pl.Enum(ORDER))}),
        pl.LazyFrame({"job": pl.Series(list(JOB), dtype=pl.Enum(ORDER))}),
        ARROW,
        pa.concat_tables([ARROW[:500], ARROW[500:]]),
        ARROW.to_pandas(types_mapper=pd.ArrowDtype),
    ],
    ids=["pandas", "polars", "lazy", "arrow", "chunks", "arrow in pandas"],
)
def test_an_ordered_category_keeps_its_order(frame):
    with quiet():
        model = sx.DistributionRegressor(family="normal").fit(frame, MAXIMA)
    assert list(model.param_names_[1:3]) == ["location:job=clerk", "location:job=driver"]
    assert model.params_[0] == pytest.approx(MAXIMA[JOB == "miner"].mean())


def test_a_wrong_handle_unknown_is_refused():
    with pytest.raises(ValueError, match="handle_unknown must be one of 'error', 'average'"):
        sx.GEVRegressor("job", handle_unknown="ignore").fit(X, MAXIMA)


def test_missing_labels_cannot_be_counted_into_rates():
    gappy = X.assign(job=X["job"].mask(X.index < 5))
    with pytest.raises(ValueError, match=r"With n_years .* 'job' of X must have a label"):
        sx.GPDRegressor("job", n_years=100, handle_unknown="average").fit(gappy, PEAKS)


def test_a_one_off_label_leaves_no_site_unfitted():
    with quiet():
        model = sx.PooledShapeGEV("job", site="site").fit(X.assign(job=["once", *JOB[1:]]), MAXIMA)
    assert model.converged_ and not len(model.unfitted_sites_)


def test_the_remedy_for_a_label_without_a_peak_keeps_the_other_labels_levels():
    y = np.where(JOB == "driver", 0, MAXIMA - 3 * CODE)
    with quiet():
        (doubt, *_) = (
            (model := sx.PointProcessRegressor("job", threshold=22, rows_per_year=1))
            .fit(X, y)
            .doubts_
        )
        levels = follow(model, doubt, X, y)[0].fit(X, y).predict(NEW[:1], 100)
    assert levels == pytest.approx(20 - np.log(-np.log(0.99)), abs=0.5)


def test_a_rare_label_counts_its_weights_as_repeated_rows():
    job, copies = np.r_[["once"], JOB[1:]], np.r_[3, np.ones(len(JOB) - 1, dtype=int)]
    with quiet():
        weighted = sx.GEVRegressor(None, "job").fit({"job": job}, MAXIMA, copies)
        repeated = sx.GEVRegressor(None, "job").fit(
            {"job": job.repeat(copies)}, MAXIMA.repeat(copies)
        )
    assert "log_scale:job=once" in weighted.param_names_
    assert_allclose(weighted.params_, repeated.params_, atol=1e-6)
