"""The review of the fitted dependence, and the diagnostics that show it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import skextremes as sx
from skextremes._maxstable.pairs import Pairs, find_pairs
from skextremes._maxstable.ranks import rank_pairs
from skextremes.datasets import make_max_stable
from skextremes.diagnostics import f_madogram, tail_dependence
from skextremes.plotting import ExtremalCoefficientDisplay, TailDependenceDisplay

from ..fields import ROLES, XY, pair_coefficient
from ..helpers import doubts, misfit, quiet
from ..studies.joint_extremes import is_doubted

GAUSSIAN = make_max_stable(20, 150, model="gaussian-copula", random_state=0)
STORMS = make_max_stable(20, 150, random_state=0)


def of_dependence(model, X, y, weight=None):
    found = [d for d in doubts(model, X, y, weight).split("\n") if "dependence does not match" in d]
    return "".join(found)


@pytest.mark.parametrize("margins", ["joint", "sitewise", "frechet", "minima"])
def test_weakening_dependence_is_doubted_with_every_kind_of_margins(margins):
    X, y = GAUSSIAN
    options = {"minima": True} if margins == "minima" else {"margins": margins}
    y = {"minima": -y, "frechet": (1 + (y - 30 - X[XY] @ [0.1, -0.05]) / 80) ** 10}.get(margins, y)
    doubt = of_dependence(sx.BrownResnick(**options, **ROLES), X, y)
    assert re.search("weakens as the level rises.*overstates the chance of a widespread", doubt)
    assert doubt.endswith("works on this record: fit SpatialGaussianCopula instead.")
    assert not doubts(sx.SpatialGaussianCopula(**options, **ROLES), X, y)


def test_persisting_dependence_is_doubted_as_the_unsafe_side():
    doubt = of_dependence(sx.SpatialGaussianCopula(**ROLES), *STORMS)
    assert re.search("persists as the level rises.*understates the chance of a widespread", doubt)
    assert doubt.endswith("works on this record: fit BrownResnick instead.")


def test_a_model_that_cannot_make_places_unrelated_is_doubted_by_distance():
    X, y = GAUSSIAN[0], np.random.default_rng(0).gumbel(size=3000)
    doubt = of_dependence(sx.Schlather(None, margins="sitewise", **ROLES), X, y)
    found = re.search(r"apart have .*? of ([\d.]+), and the model ([\d.]+) .*? overstates", doubt)
    assert float(found[1]) > 1.96 and float(found[2]) == round(1 + 0.5**0.5, 2)


def test_far_pairs_are_checked_though_max_distance_left_them_out():
    X, y = make_max_stable(25, 150, model="schlather", dependence={"range": 10}, random_state=0)
    model = sx.BrownResnick(smoothness=1, max_distance=25, **ROLES)
    doubt = of_dependence(model, X, y)
    assert float(re.search(r"laces ([\d.]+) to .*understates their joint risk", doubt)[1]) > 25


def test_a_missing_nugget_is_named():
    X, y = make_max_stable(
        25, 150, model="gaussian-copula", dependence={"nugget": 0.5, "range": 300}, random_state=0
    )
    doubt = of_dependence(sx.SpatialGaussianCopula(smoothness=1, **ROLES), X, y)
    assert doubt.endswith("pass nugget=None.")


def test_where_no_model_fits_the_doubt_says_what_not_to_rely_on():
    """The low values of this field move together, and the high ones do not."""
    X, y = STORMS
    y = stats.gumbel_r.isf(y.groupby(X["station"]).rank() / 151)
    doubt = of_dependence(sx.SpatialGaussianCopula(None, **ROLES), X, y)
    assert "faster than the model's" in doubt and "Do not rely on its joint chances" in doubt


def test_a_fit_too_large_for_trials_still_names_the_likeliest_model():
    X, y = make_max_stable(10, 2100, model="gaussian-copula", random_state=0)
    doubt = of_dependence(sx.BrownResnick(**ROLES), X, y)
    assert "likeliest remedy is to fit SpatialGaussianCopula instead. That was not tried" in doubt


def test_weights_count_as_copies_of_blocks():
    X, y = (part[GAUSSIAN[0]["year"] < 2050] for part in GAUSSIAN)
    twice, model = X["year"] % 2 == 0, sx.BrownResnick(**ROLES)
    copies = pd.concat([X, X[twice].assign(year=-X["year"])]), pd.concat([y, y[twice]])
    assert of_dependence(model, X, y, 1 + twice) == of_dependence(model, *copies) != ""


@pytest.mark.parametrize("name", ["brown-resnick", "gaussian-copula"])
def test_true_models_are_seldom_doubted(name):
    with quiet():
        assert (
            sum(is_doubted(seed, name, {}, name, 12, 50, "joint", 0.2) for seed in range(40)) <= 2
        )


def test_the_influence_of_a_block_is_the_derivative_in_its_weight():
    rng = np.random.default_rng(0)
    place, block = (each.ravel()[np.arange(60) % 7 > 0] for each in np.indices((3, 20)))
    pairs = Pairs(np.eye(3), place, block, find_pairs(np.eye(3), None))
    values, weight = rng.normal(size=len(place)).round(1), rng.uniform(1, 2, 20)

    def at(weight):
        (ranked,) = rank_pairs(pairs, values, weight)
        return ranked.emphasised(lambda u: (u**3, 3 * u**2))

    slopes = [(at(weight + move)[0] - at(weight - move)[0]) / 2e-6 for move in 1e-6 * np.eye(20)]
    assert_allclose(at(weight)[1], np.transpose(slopes), atol=1e-8)


@pytest.mark.parametrize("n_years", [5, 20])
def test_the_madogram_of_unrelated_sites_is_unbiased(n_years):
    X, _ = make_max_stable(120, n_years, model="gaussian-copula", random_state=0)
    pairs = f_madogram(X, np.random.default_rng(0).gumbel(size=len(X)), "year")
    assert pairs["madogram"].mean() == approx(1 / 6, abs=0.001)


def test_sites_that_move_as_one_do_so_whatever_years_they_have():
    year = np.r_[0:30, 10:40]
    X, y = pd.DataFrame({"x": np.repeat([0, 1], 30), "year": year}), np.sin(year) + year / 5
    assert f_madogram(X, y, "year")["extremal_coefficient"].item() == approx(1)
    assert tail_dependence(X, y, "year")["chi"].eq(1).all()


def test_chi_counts_joint_exceedances():
    """Of the two highest of nine years the sites share one, and of the two lowest both."""
    X = pd.DataFrame({"x": np.repeat([0, 5], 9), "year": np.tile(np.arange(9), 2)})
    y = np.r_[1:10, 2, 1, 3, 4, 5, 6, 9, 7, 8]
    table = tail_dependence(X, y, "year", levels=[0.7, 0.8])
    assert table[["distance", "n_pairs", "chi"]].to_numpy().tolist() == [[5, 1, 0.5], [5, 1, 0]]
    assert tail_dependence(X, y, "year", levels=0.7, minima=True)["chi"].item() == 1
    with pytest.warns(UserWarning, match="No value passes the level 0.9 "):
        assert tail_dependence(X, y, "year", levels=0.9)["chi"].isna().all()


@misfit
def test_the_envelope_holds_the_true_model_and_not_the_other():
    X, y = make_max_stable(12, 600, random_state=0)
    options = {"levels": [0.5, 0.95], "distances": [40, 200], "n_simulations": 39}
    true, wrong = (
        tail_dependence(X, y, model=kind(**ROLES).fit(X, y), **options)
        for kind in (sx.BrownResnick, sx.SpatialGaussianCopula)
    )
    assert true["chi"].between(true["lower"], true["upper"]).all()
    assert (wrong["chi"] > wrong["upper"])[wrong["level"] == 0.95].all()
    distance = f_madogram(X, y, "year")["distance"]
    theta = pair_coefficient("brown-resnick", distance[distance <= 40], 25)
    assert true["fitted"][1] == approx(np.mean(2 - (1 - 0.95**theta) / 0.05), abs=0.04)
    low = tail_dependence(X, -y, model=sx.BrownResnick(minima=True, **ROLES).fit(X, -y), **options)
    pd.testing.assert_frame_equal(low, true, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"block": None}, "block must name"),
        ({"levels": [10, 100]}, r"levels must be probabilities.*got \[10, 100\]"),
        ({"distances": [50, 20]}, "distances must be positive and rising"),
        ({"distances": 0.01}, "must reach the nearest pair"),
        ({"model": sx.BrownResnick()}, "must be left out with a model"),
    ],
)
def test_bad_arguments_of_tail_dependence(options, words):
    with pytest.raises(ValueError, match=words):
        tail_dependence(*STORMS, **{"block": "year"} | options)


@misfit
def test_the_displays_draw_both_kinds():
    plt = pytest.importorskip("matplotlib.pyplot")
    X, y = GAUSSIAN
    models = [kind(**ROLES).fit(X, y) for kind in (sx.BrownResnick, sx.SpatialGaussianCopula)]
    first = TailDependenceDisplay.from_estimator(models[0], X, y, n_simulations=19)
    second = TailDependenceDisplay.from_estimator(models[1], X, y, ax=first.ax_, n_simulations=19)
    labels = [text.get_text() for text in second.ax_[-1].get_legend().get_texts()]
    assert labels == ["BrownResnick", "SpatialGaussianCopula", "Observed", "Unrelated places"]
    plain = TailDependenceDisplay.from_data(X, y, "year", distances=30)
    assert_allclose(
        plain.ax_.lines[0].get_ydata(), tail_dependence(X, y, "year", distances=30)["chi"]
    )
    # The copula's curve is that of the madogram, and not its limit of 2.
    display = ExtremalCoefficientDisplay.from_estimator(models[1], X, y)
    curve = np.interp(display.data["distance"], *display.ax_.lines[0].get_data())
    assert curve.mean() == approx(display.data["extremal_coefficient"].mean(), abs=0.03)
    plt.close("all")
