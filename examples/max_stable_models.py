"""MaxStableSmith, BrownResnick and Schlather: which fits, and do many places flood at once?

The data are real: the wettest month of each year at 28 stations on the Colorado plains.
"""

import pandas as pd

from skextremes import BrownResnick, MaxStableSmith, Schlather, compare_models
from skextremes.datasets import load_colorado_rain
from skextremes.plotting import ExtremalCoefficientDisplay

X, y = load_colorado_rain(return_X_y=True)
place = ["lon", "lat"]
options = {"coords": place, "site": "station", "block": "year", "metric": "haversine"}

kinds = (MaxStableSmith, BrownResnick, Schlather)
models = {kind.__name__: kind(place, place, **options).fit(X, y) for kind in kinds}
print(compare_models(models)[["log_likelihood", "tic", "delta"]].round(1).to_string())
print(*models["BrownResnick"].doubts_, sep="\n")

counts = [1, 3, 5]
chances = {
    name: model.exceedance_probability(X, 100, counts, random_state=0)
    for name, model in models.items()
}
print("\nChance that so many stations pass their 100-year levels in one year")
print(pd.DataFrame(chances, [f"at least {k}" for k in counts]).round(5).to_string())

display = ExtremalCoefficientDisplay.from_estimator(models["BrownResnick"], X, y)
display.figure_.savefig("extremal_coefficient.png")
print("Saved extremal_coefficient.png")
