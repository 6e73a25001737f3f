"""Doing what a doubt says, by running the code that it holds."""

import re

import numpy as np
import pandas as pd
from sklearn.base import clone

import skextremes as sx
from skextremes.preprocessing import censor

_REMEDY = re.compile(
    r"(?:This was tried, and works [^:]*: |To mend this, )(.*?)\.(?: Then| It leaves| To count|$)"
)


def has_remedy(doubt):
    return _REMEDY.search(doubt) is not None


def follow(model, doubt, X, y, weight=None):
    """An unfitted copy of the model, with the X, y and weights that the doubt's remedy asks for."""
    model, names = clone(model), {**vars(sx), "np": np, "pd": pd, "inf": np.inf, "censor": censor}
    names |= {family.__name__: family for family in sx.families.Family.__subclasses__()}
    for step in _REMEDY.search(doubt)[1].split(", and "):
        names |= {"X": X, "y": y}
        if found := re.fullmatch(r"pass (.*)", step):
            arguments = eval(f"dict({found[1]})", names)
            current = model.get_params()
            assert all(repr(current[name]) != repr(value) for name, value in arguments.items()), (
                doubt
            )
            model.set_params(**arguments)
        elif found := re.fullmatch(r"fit (\w+) instead", step):
            other, of_dependence = (
                names[found[1]](),
                {"correlation", "smoothness", "nugget", "isotropic"},
            )
            common = model.get_params().keys() & other.get_params().keys() - of_dependence
            model = other.set_params(**{name: getattr(model, name) for name in common})
        elif found := re.fullmatch(r"fit with (.*) in place of X", step):
            X = eval(found[1], names)
        elif found := re.fullmatch(r"fit (.*) in place of y", step):
            y = eval(found[1], names)
        elif found := re.fullmatch(r"leave out the values of (.*)", step):
            kept = ~np.isclose(y, float(found[1]), rtol=1e-5, atol=0)
            X, y, weight = (None if each is None else each[kept] for each in (X, y, weight))
        elif found := re.fullmatch(r"leave out the rows where (.*)", step):
            kept = ~eval(found[1], names).to_numpy()
            X, y, weight = (None if each is None else each[kept] for each in (X, y, weight))
        else:
            assert step == "fit log(y), taking exp of the levels", step
            y = np.log(y["lower"] if isinstance(y, pd.DataFrame) else y)
    return model, X, y, weight
