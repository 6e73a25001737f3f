"""The displays of joint models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skextremes import GEVRegressor, JointTail, KernelWeightedCopula
from skextremes.datasets import make_storms
from skextremes.plotting import JointReturnDisplay, ReturnLevelDisplay, TailDependenceDisplay

from .. import pairs
from ..helpers import misfit, quiet

pytestmark = misfit
plt = pytest.importorskip("matplotlib.pyplot")
Y = pairs.simulate("logistic", 0.6, 800)
MODELS = [
    JointTail(),
    JointTail("gaussian"),
    KernelWeightedCopula(margins="gamma", copula="student"),
]


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", ["all", "any", "kendall"])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_point_of_a_curve_has_its_period_and_the_marked_one_is_the_likeliest(model, kind):
    with quiet():
        model.set_params(n_years=40).fit(None, Y)
    display = JointReturnDisplay.from_estimator(model, None, Y, periods=[10, 200], kind=kind)
    points = display.data.query("is_fitted")
    some = points[:: 60 if kind == "kendall" else 1]
    assert_allclose(model.joint_return_period(None, some[list(Y)], kind), some["period"], rtol=2e-3)
    density = points.assign(height=model.log_density(points[[]], points[list(Y)]))
    assert (
        density.groupby("period")["height"].idxmax().tolist()
        == points.query("is_likeliest").index.tolist()
    )
    below = (display.data[list(Y)] <= getattr(model, "thresholds_", -np.inf)).any(axis=1)
    assert (below != display.data["is_fitted"]).all()
    ax = display.ax_
    assert [text.get_text() for text in ax.texts] == ["10 years", "200 years"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("wave", "surge")
    assert ax.get_ylim()[1] > display.data["surge"].max()


def test_a_pair_of_a_network_is_drawn_over_its_own_station():
    X, y = make_storms(4, 25, random_state=0)
    model = KernelWeightedCopula(site="station", block="year", margins="gamma").fit(X, y)
    display = JointReturnDisplay.from_estimator(
        model, X, y, periods=50, at=0, characteristics=["peak", "volume"]
    )
    assert_allclose(display.ax_.collections[0].get_offsets(), y[["peak", "volume"]][:25])
    events = display.data[["volume", "peak"]][::30].assign(duration=0.0)
    assert_allclose(model.joint_return_period(X[:1], events), 50, rtol=2e-3)
    assert display.ax_.get_title() == "Both are exceeded, station = G1"
    panels = TailDependenceDisplay.from_estimator(model, X, y, n_simulations=19).ax_
    assert [ax.get_title() for ax in panels] == [
        "volume and duration",
        "volume and peak",
        "duration and peak",
    ]
    with pytest.raises(ValueError, match="two different columns"):
        JointReturnDisplay.from_estimator(model, X, characteristics="peak")
    with pytest.raises(TypeError, match="model must be a JointTail"):
        JointReturnDisplay.from_estimator(GEVRegressor().fit(None, y["peak"]))


def test_laws_share_their_axes_and_a_margin_has_its_return_levels():
    models = [JointTail(law, n_years=40).fit(None, Y) for law in ("logistic", "gaussian")]
    ax = JointReturnDisplay.from_estimator(models[0], None, Y, name="first").ax_
    JointReturnDisplay.from_estimator(models[1], None, Y, name="second", ax=ax)
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert entries == ["first", "second", "Observed", "Likeliest event"] and len(ax.texts) == 3
    curve = ReturnLevelDisplay.from_estimator(models[0], None, Y, characteristic="surge").data
    assert_allclose(curve["estimate"].iloc[-1], models[0].predict(None, 500)[0, 1])
    assert TailDependenceDisplay.from_data(None, Y).ax_.get_title() == "wave and surge"


def test_the_end_of_a_curve_is_never_its_likeliest_point():
    y = pairs.simulate("gaussian", 0.0, 2000).rename(columns={"wave": "period"}) ** 3
    model = JointTail("gaussian", n_years=20).fit(None, y)
    with pytest.warns(UserWarning, match="no likeliest point"):
        points = JointReturnDisplay.from_estimator(model, periods=100).data
    assert not points["is_likeliest"].any() and points.columns[:2].tolist() == [
        "return_period",
        "period",
    ]
