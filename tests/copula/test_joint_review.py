"""The copula's joint tails against the record, its test of fit, and its periods in years."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats
from sklearn.base import clone

from skextremes import JointTail, KernelWeightedCopula, expected_shortfall, return_period
from skextremes.datasets import make_rain_series, make_storms
from skextremes.diagnostics import backtest, goodness_of_fit, tail_dependence
from skextremes.preprocessing import annual_extreme_events

from .. import pairs
from ..following import follow
from ..helpers import doubts, heard, misfit, quiet, read

ROLES = {"site": "station", "block": "year", "margins": ["lognormal", "gamma", "lognormal"]}


def lognormal(chances):
    return pd.DataFrame(np.exp(-special.ndtri(chances) / 2), columns=["a", "b"])


LOGISTIC = lognormal(pairs.upper_chances("logistic", 0.7, 3000, np.random.default_rng(0)))


def test_wave_and_surge_are_doubted_with_the_counts_and_the_model_that_fits():
    said = doubts(KernelWeightedCopula(margins=["gamma", "gev"]), None, read("wave_surge"))
    assert "In 8 rows both are among their highest 1%" in said and "understates" in said
    assert "JointTail, fitted to those two columns" in said


def test_each_tail_is_judged_in_both_directions():
    upper = doubts(KernelWeightedCopula(), None, LOGISTIC)
    assert "joint upper tail of 'a' and 'b'" in upper and "understates" in upper
    lower = doubts(KernelWeightedCopula(), None, 1 / LOGISTIC)
    assert "joint upper tail" in lower and "overstates" in lower and "refutes the lower" in lower


def test_the_pair_at_fault_is_named_and_students_copula_is_tried():
    rng = np.random.default_rng(0)
    chances = stats.t.sf(
        stats.multivariate_t(shape=[[1, 0.2], [0.2, 1]], df=2.5).rvs(3000, rng), 2.5
    )
    y, model = lognormal(chances), KernelWeightedCopula()
    y.insert(1, "other", rng.lognormal(size=3000))
    said = doubts(model, None, y)
    assert "tail of 'a' and 'b'" in said and "'other'" not in said
    assert "works on this record: pass copula='student'" in said
    other, *data = follow(model, model.doubts_[0], None, y)
    assert doubts(other, *data) == ""


def test_stations_that_share_their_storms_are_no_evidence():
    y = lognormal(pairs.upper_chances("gaussian", 0.2, 60, np.random.default_rng(3)))
    copies, X = y.loc[np.tile(y.index, 40)], {"x": np.zeros(2400), "storm": np.tile(y.index, 40)}
    with quiet():
        fits = [KernelWeightedCopula(["x"], block=b).fit(X, copies) for b in (None, "storm")]
    assert ["does not match" in "".join(each.doubts_) for each in fits] == [True, False]


def test_a_network_without_blocks_is_advised_to_take_the_year():
    model = KernelWeightedCopula(site="station", margins=ROLES["margins"], bandwidth=np.inf)
    said = doubts(model, *make_storms(60, variation=0, sharing=0.8, random_state=0))
    assert "does not match" in said and "works on this record: pass block='year'" in said


@misfit
def test_the_test_of_fit_finds_the_joint_tail_and_passes_true_models():
    test = goodness_of_fit(KernelWeightedCopula().fit(None, LOGISTIC), 39, 0)
    parts = test.by_part["pvalue"]
    assert test.pvalue == parts["upper tail of 'a' and 'b'"] == 1 / 40 < parts[["a", "b"]].min()
    logs = np.log(LOGISTIC["a"])
    by_scipy = stats.goodness_of_fit(
        stats.norm,
        logs,
        known_params={"loc": logs.mean(), "scale": logs.std(ddof=0)},
        n_mc_samples=1,
    )
    assert test.by_part.loc["a", "statistic"] == approx(by_scipy.statistic, rel=0.01)
    assert goodness_of_fit(JointTail().fit(None, LOGISTIC), 39, 0).pvalue > 0.05
    network = KernelWeightedCopula(**ROLES).fit(*make_storms(5, 25, variation=0, random_state=0))
    assert goodness_of_fit(network, 19, 0).pvalue > 0.05
    assert len(goodness_of_fit(network, 19, 0).by_part) == 3 + 3 * 2


@misfit
def test_the_tail_dependence_of_columns_is_counted_and_compared_with_either_model():
    levels, copula = [0.9, 0.98], KernelWeightedCopula().fit(None, LOGISTIC)
    table = tail_dependence(None, LOGISTIC, model=copula, levels=levels, n_simulations=39)
    counted = [(LOGISTIC.quantile(q) < LOGISTIC).all(axis=1).mean() / (1 - q) for q in levels]
    assert_allclose(table["chi"], counted)
    assert_allclose(tail_dependence(None, LOGISTIC, levels=levels)["chi"], counted)
    assert_allclose(tail_dependence(None, -LOGISTIC, levels=levels, minima=True)["chi"], counted)
    rho = copula.params_[0, -1]
    assert_allclose(
        table["fitted"], [pairs.both_exceed("gaussian", rho, p, p) / p for p in (0.1, 0.02)], 1e-6
    )
    assert (table["lower"] < table["fitted"]).all() and (table["upper"] < table["chi"]).all()
    table = tail_dependence(None, LOGISTIC, model=JointTail().fit(None, LOGISTIC), n_simulations=39)
    fitted = table.dropna()
    assert (
        fitted["level"].min() == 0.95
        and fitted["chi"].between(fitted["lower"], fitted["upper"]).all()
    )


def test_columns_are_ranked_within_each_site_and_take_no_distances():
    rng, X = np.random.default_rng(0), {"gauge": np.repeat(["low", "high"], 500)}
    y = rng.normal(size=(1000, 3)) + np.repeat([0, 10], 500)[:, None]
    assert (tail_dependence(X, y, levels=0.5)["chi"] == 1).all()
    table = tail_dependence(X, y, site="gauge", levels=0.5)
    assert table[["first", "second"]].sum(axis=1).tolist() == ["y0y1", "y0y2", "y1y2"]
    assert_allclose(table["chi"], 0.5, atol=0.05)
    with pytest.raises(ValueError, match="coords and distances must be left out"):
        tail_dependence(X, y, distances=5)


# Periods in years

YEARS = pd.DataFrame({"year": np.repeat(np.arange(1981, 2021), 6)})
STORMS = lognormal(pairs.upper_chances("gaussian", 0.4, 240, np.random.default_rng(1)))


def test_with_n_years_a_period_is_that_of_so_many_storms():
    model = KernelWeightedCopula(block="year", n_years=40).fit(YEARS, STORMS)
    by_storm, logs = KernelWeightedCopula().fit(None, STORMS), np.log(STORMS)
    levels = np.exp(logs.mean() + logs.std(ddof=0) * stats.norm.isf(1 / 60))
    assert_allclose(model.predict(None, 10), [levels])
    assert_allclose(model.return_level(None, 10)["estimate"], levels)
    assert_allclose(
        *(expected_shortfall(m, None, T)["estimate"] for m, T in ((model, 10), (by_storm, 60)))
    )
    for kind in ("all", "any", "kendall"):
        assert model.joint_return_period(None, [2, 2], kind) == approx(
            by_storm.joint_return_period(None, [2, 2], kind) / 6
        )
    assert model.joint_return_period(None, [2, 2], given="a") == approx(
        by_storm.joint_return_period(None, [2, 2], given="a")
    )
    assert_allclose(backtest(model, YEARS, STORMS, 10)["expected"], 4)
    assert_allclose(backtest(model, YEARS, STORMS, 10, cv=4)["expected"], 4)
    with pytest.raises(ValueError, match=r"greater than 0\.166667"):
        model.return_level(None, 0.1)


def test_the_error_of_a_level_includes_that_of_the_rate():
    """The log of a lognormal level is mean + z sd, and z moves with the log of the rate."""
    model, z = KernelWeightedCopula(n_years=40).fit(None, STORMS["a"]), stats.norm.isf(1 / 3)
    of_rate = (np.log(STORMS["a"]).std(ddof=0) / 3 / stats.norm.pdf(z)) ** 2 / 240
    variance = [1, z] @ model.sandwich_cov_[0] @ [1, z] + of_rate
    level = model.return_level(None, 0.5).iloc[0]
    assert level["se"] / level["estimate"] == approx(np.sqrt(variance), rel=1e-5)


@pytest.mark.parametrize("kind", [KernelWeightedCopula, JointTail])
@pytest.mark.parametrize(
    ("X", "block", "words"),
    [
        (YEARS, None, "6 rows a year"),
        ({"season": YEARS["year"].astype(str) + "a"}, "season", "6 rows in each block"),
        ({"time": pd.date_range("1990", periods=240, freq="61D")}, None, "6 rows a year"),
    ],
)
def test_every_period_warns_if_it_counts_several_storms_a_year(kind, X, block, words):
    with quiet():
        model = kind(block=block, **({} if kind is JointTail else {"coords": []})).fit(X, STORMS)
    for ask in (
        lambda: model.predict(None, 100),
        lambda: model.return_level(None, 100, method="delta"),
        lambda: model.joint_return_period(None, [3, 3]),
        lambda: return_period(model, None, [3, 3], method="delta"),
        lambda: expected_shortfall(model, None, 100, method="delta"),
    ):
        with heard() as caught:
            ask()
        assert any(
            f"the record has {words}. For years, fit with n_years" in str(w.message) for w in caught
        )


def test_one_storm_a_year_needs_no_n_years_and_gains_nothing_from_it():
    X, y = make_storms(4, 30, random_state=0)
    plain = KernelWeightedCopula(**ROLES).fit(X, y)
    given = clone(plain).set_params(n_years=30).fit(X, y)
    levels = [each.return_level(X[:1], [2, 100]) for each in (plain, given)]
    pd.testing.assert_frame_equal(*levels, rtol=1e-6)


def test_each_station_has_its_own_rate_which_the_kernel_averages():
    X = pd.DataFrame(
        {"x": np.repeat([0.0, 1.0], [60, 180]), "gauge": np.repeat(["A", "B"], [60, 180])}
    )
    model = KernelWeightedCopula(site="gauge", n_years={"A": 30, "B": 20})
    at = pd.DataFrame({"x": [0.0, 1.0]})
    for bandwidth, k in [(0, 0), (1, np.exp(-0.5)), (np.inf, 1)]:
        model.set_params(bandwidth=bandwidth).fit(X, STORMS)
        rates = np.array([(60 + 180 * k) / (30 + 20 * k), (180 + 60 * k) / (20 + 30 * k)])
        chance = model.predict_distribution(at).margins["a"].sf(model.predict(at, 10)[:, 0])
        assert_allclose(chance, 1 / (10 * rates))
        assert_allclose(model.return_level(at, 10)["estimate"], model.predict(at, 10).ravel())
    with pytest.raises(ValueError, match="n_years must have a key for every site; it lacks 'B'"):
        model.set_params(n_years={"A": 30}).fit(X, STORMS)


def test_the_years_of_all_stations_together_are_doubted():
    said = doubts(KernelWeightedCopula(n_years=120, **ROLES), *make_storms(4, 30, random_state=0))
    assert "30 different years, but n_years is 120" in said


def test_a_column_of_years_is_not_taken_for_a_place_in_silence():
    said = doubts(KernelWeightedCopula(n_years=40), YEARS, STORMS)
    assert "each year is a site of its own. Pass block='year'" in said and "n_years" not in said


# The manual's route to storms that can exist


def simulated_storms():
    rain, stations = make_rain_series(random_state=5)
    return annual_extreme_events(rain).join(stations, on="site")


def indiana_storms():
    names = {
        "station": "site",
        "volume_mm": "volume",
        "duration_h": "duration",
        "peak_mm_h": "peak",
    }
    return read("indiana_events").rename(columns=names)


@pytest.mark.parametrize("source", [simulated_storms, indiana_storms])
def test_the_manuals_route_draws_only_storms_that_can_exist_and_raises_no_doubt(source):
    from ..manual import ROOT

    page = (ROOT / "docs" / "storms.md").read_text().split("## Storms that can exist")[1]
    storms = source()
    names = {"np": np, "KernelWeightedCopula": KernelWeightedCopula, "storms": storms}
    names |= {"X": storms[["lon", "lat", "site", "year"]], "place": storms[["lon", "lat"]][:1]}
    exec(page.split("```python")[1].split("```")[0], names)
    volume, duration, peak = (names[key] for key in ("volume", "duration", "peak"))
    assert names["possible"].doubts_ == () and len(volume) == 10_000
    assert (peak <= volume).all() and (volume <= peak * duration * (1 + 1e-12)).all()
    assert np.quantile(duration, 0.9) == approx(storms["duration"].quantile(0.9), rel=0.2)
