"""The doubts about a joint tail, and their remedies."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from skextremes import JointTail, return_period

from .. import pairs
from ..following import follow
from ..helpers import doubts, quiet, read

CLEAN = pairs.simulate("logistic", 0.3, 1000, 2)


def after_its_remedy(model, y, words):
    (doubt,) = (each for each in model.doubts_ if words in each)
    other, *data = follow(model, doubt, None, y)
    return other, doubts(other, *data)


def test_a_record_on_which_the_laws_agree_raises_none():
    assert doubts(JointTail(), None, CLEAN) == ""


def test_the_doubt_gives_the_range_that_the_laws_themselves_give():
    y, X = read("wave_surge"), {"stretch": np.arange(2894) // 50}
    said = doubts(JointTail("gaussian", n_years=5, block="stretch"), X, y)
    assert "cannot choose between laws" in said and "own 10-year levels" in said
    titles = {"logistic": "logistic", "husler-reiss": "Hüsler-Reiss", "gaussian": "Gaussian"}
    for law, title in titles.items():
        with quiet():
            model = JointTail(law, n_years=5).fit(None, y)
        quoted = float(re.search(rf"([\d.]+) under the {title}", said)[1])
        assert quoted == approx(model.joint_return_period(None, model.predict(None, 10)), rel=0.04)
    assert re.search("dependence='(logistic|husler-reiss)' is the cautious one", said)


def test_a_law_that_fits_better_is_named():
    y = pairs.simulate("gaussian", 0.65, 8000)
    said = doubts(JointTail(), None, y)
    assert "Gaussian law fits better" in said and "dependence='gaussian'" in said


def test_joint_counts_that_no_law_fits_are_doubted():
    """Only the highest values come together."""
    rng = np.random.default_rng(0)
    p = rng.random((6000, 2))
    p[:, 1] = np.where(
        p[:, 0] < 0.006, p[:, 0] * rng.uniform(0.5, 1, 6000), 0.006 + 0.994 * p[:, 1]
    )
    said = doubts(JointTail("gaussian"), None, -np.log(p))
    assert "joint upper tail of 'y0' and 'y1' does not match" in said and "understates" in said


@pytest.mark.parametrize("law", ["logistic", "husler-reiss"])
def test_negative_dependence_is_named_and_the_gaussian_law_fits_it(law):
    y, model = pairs.simulate("gaussian", -0.2, 5000), JointTail(law, n_years=5000)
    said = doubts(model, None, y)
    assert "negative dependence" in said and "pass dependence='gaussian'" in said
    assert not model.converged_
    assert model.joint_return_period(None, model.predict(None, 100)) == approx(1e4, rel=1e-3)
    with pytest.warns(UserWarning, match="did not reach a maximum"):
        assert return_period(model, None, model.predict(None, 100))["lower"].isna().all()
    other, _ = after_its_remedy(model, y, "negative")
    lower, upper = other.summary().loc["dependence", ["lower", "upper"]]
    assert other.converged_ and lower < -0.2 < upper < 0


@pytest.mark.parametrize("law", pairs.MODERATE)
def test_values_that_never_pass_together_or_are_equal_have_no_maximum(law):
    model, apart = JointTail(law), pairs.simulate("gaussian", -0.8, 1000)
    said = doubts(model, None, apart)
    assert "negative" in said and "0 rows pass both" in said and not model.converged_
    assert "as good as equal" in doubts(model, None, CLEAN.assign(surge=3 * CLEAN["wave"]))
    assert not model.converged_


def test_few_exceedances_are_doubted_with_thresholds_that_leave_enough():
    model, y = JointTail(), CLEAN[200:500]
    assert "only 15 values exceed the threshold" in doubts(model, None, y)
    other, said = after_its_remedy(model, y, "'wave'")
    assert said == "" and (y > other.thresholds_).sum().tolist() == [40, 40]


@pytest.mark.parametrize("code", [-9999, 9999])
def test_a_code_on_either_side_of_the_threshold_is_found(code):
    y = CLEAN.copy()
    y.iloc[::90, 1] = code
    assert f"In column 'surge' of y, the record holds {code}" in doubts(JointTail(), None, y)


def test_rounding_gets_the_thresholds_argument():
    y = pairs.simulate("logistic", 0.3, 6000, 2)
    y["wave"] = (y["wave"] / 0.4).round() * 0.4
    model = JointTail(thresholds=[4, 0.4])
    assert "Pass thresholds=[4.2, 0.4], midway" in doubts(model, None, y)


def test_a_raw_series_is_doubted_unless_it_has_blocks_or_is_merely_sorted():
    series = CLEAN.rolling(4).mean().dropna()
    assert "peaks_over_threshold(..., window=...)" in doubts(JointTail(), None, series)
    X = {"stretch": np.arange(len(series)) // 30}
    assert "after another" not in doubts(JointTail(block="stretch"), X, series)
    assert doubts(JointTail(), None, CLEAN.sort_values("wave")) == ""


def test_a_trend_and_a_wrong_length_of_record_are_found_from_the_years():
    X = pd.DataFrame({"year": 1970 + np.arange(1000) // 20})
    rising = CLEAN.assign(surge=CLEAN["surge"] + 0.006 * (X["year"] - 1970))
    assert "'surge' of y, the peaks have a trend" in doubts(JointTail(n_years=50), X, rising)
    assert "50 different years, but n_years is 5." in doubts(JointTail(n_years=5), X, CLEAN)
    assert "every period is too long" in doubts(JointTail(n_years=1000), X, CLEAN)
    assert doubts(JointTail(n_years=46), X, CLEAN) == ""


def test_a_table_of_only_the_large_events_is_doubted():
    y = pairs.simulate("logistic", 0.7, 10_000)
    model = JointTail(thresholds=y.quantile(0.97))
    few, many = (y[(y > y.quantile(q)).any(axis=1)] for q in (0.96, 0.8))
    assert "No row is low in both columns" in doubts(model, None, few)
    assert "low in both" not in doubts(model, None, many)
    opposed = pairs.simulate("gaussian", -0.6, 1000)
    assert "low in both" not in doubts(
        JointTail("gaussian", thresholds=opposed.median()), None, opposed
    )


def test_the_advice_on_coarse_rounding_works():
    y = pairs.simulate("logistic", 0.3, 2000, 2)
    y["wave"] = (y["wave"] / 1.5).round() * 1.5
    model = JointTail(thresholds=[3.75, 0.4])
    assert "add uniform noise of half a step" in doubts(model, None, y)
    y["wave"] += np.random.default_rng(0).uniform(-0.75, 0.75, 2000)
    assert doubts(model, None, y) == ""
