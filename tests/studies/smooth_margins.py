"""Linear and smooth max-stable margins on US summer heat, judged on held-out years."""

import numpy as np
import pandas as pd

from skextremes import BrownResnick, Linear, Smooth, Surface
from skextremes.diagnostics import f_madogram
from skextremes.metrics import log_likelihood_scorer

from ..helpers import quiet, read
from .runner import row

PLACE = ["lon", "lat"]
ROLES = {"site": "station", "block": "year", "metric": "haversine"}
MARGINS = {
    "linear": ([*PLACE, Linear("elev_m")], PLACE),
    "smooth": ([Surface(*PLACE), Smooth("elev_m")], Surface(*PLACE)),
}


def compare(every):
    """For each kind of margin, on every so many stations: the held-out pairwise and marginal
    scores, and the root mean square of the extremal coefficient less the binned madogram's."""
    data = read("us_summer_tmax").dropna()
    data = data[data["station"].isin(data["station"].unique()[::every])]
    train, test = data[data["year"] % 4 > 0], data[data["year"] % 4 == 0]
    pairs = f_madogram(train, train["tmax_f"], coords=PLACE, **ROLES)
    bins = pairs.groupby(pd.qcut(pairs["distance"], 20), observed=True).mean()
    seen = (1 + 2 * bins["madogram"]) / (1 - 2 * bins["madogram"])
    results = {}
    for name, margins in MARGINS.items():
        with quiet():
            model = BrownResnick(*margins, coords=PLACE, **ROLES).fit(train, train["tmax_f"])
        gap = np.sqrt(np.mean((model.extremal_coefficient(bins["distance"]) - seen) ** 2))
        held_out = test, test["tmax_f"]
        results[name] = model.score(*held_out), log_likelihood_scorer(model, *held_out), gap
    return results


def run(fraction):
    row("Margins", "Pairwise score", "Marginal score", "From the madogram")
    for name, figures in compare(max(round(1 / fraction), 1)).items():
        row(name, *(f"{figure:.3f}" for figure in figures))
