"""Joint periods of two variables: coverage, the choice of law, and the doubts about joint tails."""

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.model_selection import GridSearchCV

from skextremes import JointTail, KernelWeightedCopula, return_period
from skextremes.datasets import make_storms
from skextremes.diagnostics import goodness_of_fit

from .. import pairs
from .runner import covers, rate, repeat, row

LAWS, ROWS = list(pairs.MODERATE), 3000
SETTINGS = [(law, each[law]) for each in (pairs.MODERATE, pairs.STRONG, pairs.WEAK) for law in LAWS]
#: No constant was tuned on the records from this seed on.
FIRST = 20_000
STORMS = {"site": "station", "block": "year", "margins": ["lognormal", "gamma", "lognormal"]}


def says(model, words):
    return any(words in doubt for doubt in model.doubts_)


def far_period(seed, law, parameter):
    """For the true law, for the law that a search chooses, and for the three laws together."""
    y, (values, _) = (
        pairs.simulate(law, parameter, ROWS, FIRST + seed),
        pairs.corner(law, parameter, 10 * ROWS),
    )
    models = {name: JointTail(name).fit(None, y) for name in LAWS}
    table = pd.concat(
        {name: return_period(m, None, values).iloc[0] for name, m in models.items()}, axis=1
    ).T
    search = GridSearchCV(JointTail(), {"dependence": LAWS}, refit=False).fit(y[[]], y)
    chosen, own = search.best_params_["dependence"], table.loc[law]
    hits = dict(zip(LAWS, covers(table, 10 * ROWS), strict=True))
    is_warned = hits[chosen] or says(models[chosen], "far out")
    in_any = table["lower"].min() <= 10 * ROWS <= table["upper"].max()
    of_own = [hits[law], own["lower"] > 10 * ROWS] if models[law].converged_ else [np.nan] * 2
    return [*of_own, *(chosen == name for name in LAWS), hits[chosen], is_warned, in_any]


def other_questions(seed, law, parameter):
    y, (far, p) = (
        pairs.simulate(law, parameter, ROWS, FIRST + seed),
        pairs.corner(law, parameter, 10 * ROWS),
    )
    model, near = JointTail(law).fit(None, y), pairs.corner(law, parameter, ROWS / 30)[0]
    either = 2 * p - 1 / (10 * ROWS)
    hits = [
        covers(return_period(model, None, near), ROWS / 30)[0],
        covers(return_period(model, None, far, kind="any"), 1 / either)[0],
        np.nan,
        np.nan,
        *covers(
            model.return_level(None, 10 * ROWS), [m.isf(0.1 / ROWS) for m in pairs.MARGINS.values()]
        ),
        covers(model.summary(), parameter)[-1],
    ]
    given, q = pairs.corner(law, parameter, ROWS / 3)
    hits[2] = covers(return_period(model, None, given, given="surge"), q * ROWS / 3)[0]
    if law == "logistic":  # whose Kendall function has a closed form
        truth = 1 / (either + parameter * (1 - either) * np.log1p(-either))
        hits[3] = covers(return_period(model, None, far, kind="kendall"), truth)[0]
    refuted, beaten = says(model, "does not match"), says(model, "fits better")
    is_doubted = any("cannot choose" not in doubt for doubt in model.doubts_)
    return [*hits, refuted, beaten, says(model, "cannot choose"), is_doubted]


def repeated_storms(seed, law, parameter):
    """Each of 1,000 storms is recorded three times, and a year holds 25 of them."""
    y = pairs.simulate(law, parameter, ROWS // 3, seed).loc[np.arange(ROWS) // 3]
    model = JointTail(law, block="year").fit({"year": np.arange(ROWS) // 75}, y)
    return covers(
        return_period(model, None, pairs.corner(law, parameter, 10 * ROWS)[0]), 10 * ROWS
    )[0]


def one_site(seed, n_rows, width, rho, df, fitted):
    """Whether the joint tails of lognormal values are doubted. A df of 0 is the logistic law."""
    rng = np.random.default_rng([35, seed])
    if df == 0:
        chances = pairs.upper_chances("logistic", rho, n_rows, rng)
    else:
        scatter = np.where(np.eye(width), 1, rho)
        chances = stats.t.sf(stats.multivariate_t(shape=scatter, df=df).rvs(n_rows, rng), df)
    model = KernelWeightedCopula(copula=fitted).fit(None, np.exp(-special.ndtri(chances) / 2))
    return says(model, "does not match")


def network(seed, n_sites, n_years, sharing, bandwidth):
    X, y = make_storms(n_sites, n_years, sharing=sharing, random_state=seed)
    return says(KernelWeightedCopula(bandwidth=bandwidth, **STORMS).fit(X, y), "does not match")


def copula_periods(seed, n_sites, n_years, per_year):
    """The coverage of the 100-year volume, and of the joint period of its 20-storm duration too."""
    rng = np.random.default_rng([36, seed])
    count = n_years if per_year == 1 else rng.poisson(per_year * n_years)
    X, y = make_storms(n_sites, count, variation=0, random_state=rng)
    roles = STORMS | {"n_years": n_years}
    if per_year > 1:
        X["year"] = 1981 + np.sort(rng.integers(n_years, size=count))[X["year"] - 1981]
    model = KernelWeightedCopula(**roles | {"margins": STORMS["margins"][:2]})
    model.fit(X, y[["volume", "duration"]])
    p = 1 / (100 * per_year)
    values = [
        np.exp(4.2 + 0.41 * stats.norm.isf(p)),
        stats.gamma(0.73**-2, 0, 13.4 * 0.73**2).isf(0.05),
    ]
    both = pairs.both_exceed("gaussian", 0.54, p, 0.05)
    truths = {"all": 1 / (per_year * both), "any": 1 / (per_year * (p + 0.05 - both))}
    periods = [covers(return_period(model, X[:1], values, kind=k), t)[0] for k, t in truths.items()]
    return [covers(model.return_level(X[:1], 100), values[0])[0], *periods]


def is_rejected(seed, is_network):
    if is_network:
        model = KernelWeightedCopula(**STORMS).fit(
            *make_storms(6, 30, variation=0, random_state=seed)
        )
    else:
        model = JointTail().fit(None, pairs.simulate("logistic", 0.75, ROWS, FIRST + seed))
    return goodness_of_fit(model, 59, seed).pvalue <= 0.05


def run(fraction):
    row("Truth", "Covers", "Lower limit too high", *LAWS, "Chosen covers", "Or warns", "Any covers")
    for setting in SETTINGS:
        row(setting, *map(rate, repeat(far_period, 500 * fraction, *setting).T))
    row(
        "Truth",
        "Common",
        "Any",
        "Given",
        "Kendall",
        "Wave",
        "Surge",
        "Dependence",
        "Refuted",
        "Beaten",
        "Rivals",
        "Other doubts",
        "Blocks",
    )
    for setting in SETTINGS[:3]:
        results = repeat(other_questions, 500 * fraction, *setting).T
        shown = ["" if np.isnan(column).all() else rate(column) for column in results]
        row(setting, *shown, rate(repeat(repeated_storms, 500 * fraction, *setting)))
    row("Rows, columns, correlation, df, fitted copula", "Doubted")
    for setting in [
        *(
            (n, w, rho, np.inf, "gaussian")
            for n in (50, 300, 3000)
            for w, rho in ((2, 0.3), (3, 0.8))
        ),
        (30, 3, 0.97, np.inf, "gaussian"),
        (3000, 2, -0.5, np.inf, "gaussian"),
        (3000, 2, 0, np.inf, "independence"),
        (20_000, 2, 0.1, np.inf, "gaussian"),
        *((n, 2, 0.5, 4, fitted) for fitted in ("student", "gaussian") for n in (300, 3000)),
        *((n, 2, 0.75, 0, "gaussian") for n in (300, 1000, 3000)),
    ]:
        row(setting, rate(repeat(one_site, 400 * fraction, *setting)))
    row("Sites, years, sharing, bandwidth", "Doubted")
    for setting in [
        (12, 25, 0.5, None),
        (12, 25, 0.9, None),
        (12, 60, 0, 0),
        (40, 15, 0.7, np.inf),
    ]:
        row(setting, rate(repeat(network, 400 * fraction, *setting)))
    row("Sites, years, storms a year", "100-year volume", "All", "Any")
    for setting in [(1, 40, 1), (1, 33, 6), (12, 25, 1), (6, 25, 4)]:
        row(setting, *map(rate, repeat(copula_periods, 500 * fraction, *setting).T))
    row("goodness_of_fit rejects a true JointTail", "and a true network")
    row(*(rate(repeat(is_rejected, 300 * fraction, each)) for each in (False, True)))
