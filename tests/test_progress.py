"""Progress bars move, end once at 100%, and change no answer."""

import re
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import skextremes as sx
from skextremes.datasets import load_venice
from skextremes.diagnostics import goodness_of_fit

X, Y = load_venice(return_X_y=True)
TREND, STEADY = sx.GEVRegressor().fit(X, Y), sx.GEVRegressor(None).fit(X, Y)
SEEDED = {"method": "bootstrap", "n_resamples": 100, "random_state": 0}
CALLS = {
    "profile": lambda **bar: TREND.return_level(X[::10], [10, 100], **bar),
    "bootstrap": lambda **bar: sx.return_level(TREND, X[:1], 100, **SEEDED, **bar),
    "jackknife": lambda **bar: TREND.summary(method="jackknife", **bar),
    "period": lambda **bar: sx.return_period(TREND, X[:1], [140, 190], **bar),
    "life": lambda **bar: sx.design_life_level(TREND, X, **bar),
    "ratio": lambda **bar: sx.likelihood_ratio_test(STEADY, TREND, **SEEDED, **bar),
    "goodness": lambda **bar: goodness_of_fit(TREND, 19, 0, **bar),
}


@pytest.mark.parametrize("name", CALLS)
def test_one_bar_and_the_same_answer(name, capsys):
    silent = CALLS[name]()
    assert not capsys.readouterr().err
    shown, text = CALLS[name](progress=True), capsys.readouterr().err
    percents = [int(number) for number in re.findall(r"(\d+)%", text)]
    assert percents == sorted(set(percents)) and (percents[0], percents[-1]) == (0, 100)
    assert text.count("\n") == 1 and (len(percents) > 20 or name not in ("bootstrap", "jackknife"))
    if isinstance(silent, pd.DataFrame):
        pd.testing.assert_frame_equal(shown, silent)
    else:
        assert shown.pvalue == silent.pvalue


def test_a_notebook_gets_one_output_that_is_redrawn(monkeypatch, capsys):
    outputs = []

    def display(data, raw, display_id):
        outputs.append(versions := [data])
        return SimpleNamespace(update=lambda data, raw: versions.append(data))

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    CALLS["bootstrap"](progress=True)
    (versions,) = outputs
    assert '<progress value="100"' in versions[-1]["text/html"] and not capsys.readouterr().err
