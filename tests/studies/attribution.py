"""Coverage of the 95% intervals of event_attribution, from 70 years in a warming climate."""

import numpy as np
import pandas as pd
from scipy import stats

from skextremes import GEVRegressor, event_attribution

from ..helpers import heard
from .runner import covers, rate, repeat, row

#: Warming that quickens, from 0.1 to 1.2 degrees. The counterfactual climate is at 0.
CLIMATE = pd.DataFrame({"warming": 0.1 + 1.1 * np.linspace(0, 1, 70) ** 2})
NOW = 1.2


def heat(shape, per_degree):
    return GEVRegressor(), lambda g: stats.genextreme(-shape, 35 + per_degree * g, 1.5)


def rain(shape, per_degree):
    def law(g):
        return stats.genextreme(-shape, 40 * np.exp(per_degree * g), 12 * np.exp(per_degree * g))

    return GEVRegressor(scaling="warming"), law


#: The kind of model, its shape and effect, and the event's true return period today.
SETTINGS = {
    "Heat, shape -0.2": (heat, -0.2, 1.5, 20),
    "Heat, shape -0.2, a rarer event": (heat, -0.2, 1.5, 100),
    "Heat, shape -0.3, impossible before": (heat, -0.3, 2.0, 100),
    "Heat, no effect": (heat, -0.2, 0.0, 50),
    "Rain, shape 0.1": (rain, 0.1, 0.07, 100),
    "Rain, shape 0.25, a common event": (rain, 0.25, 0.14, 1.5),
}


def trial(seed, kind, shape, per_degree, period):
    model, law = kind(shape, per_degree)
    model.fit(CLIMATE, law(CLIMATE["warming"]).rvs(random_state=seed))
    if not model.converged_:
        return [np.nan] * 7
    value = law(NOW).isf(1 / period)
    with np.errstate(divide="ignore"):
        before = 1 / law(0).sf(value)
    truth = [period, before, before / period, value - law(0).isf(1 / period)]
    with heard() as caught:
        table = event_attribution(model, value, {"warming": NOW}, {"warming": 0})
    ratio = table.loc["probability_ratio"]
    unknown = any("limits" in str(w.message) for w in caught), np.isnan(ratio["estimate"])
    return [*covers(table, truth), np.isinf(ratio["upper"]), *unknown]


def run(fraction):
    quantities = "Return period", "Counterfactual", "Probability ratio", "Level change"
    row(
        "Setting", "True period", *quantities, "No upper limit", "Limit not found", "Ratio is 0 / 0"
    )
    for name, setting in SETTINGS.items():
        row(name, setting[-1], *map(rate, repeat(trial, 1000 * fraction, *setting).T))
