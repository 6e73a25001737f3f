"""The families by name."""

from collections.abc import Mapping
from importlib import import_module

from .._saving.plain import register
from .base import Family
from .negated import Negated

#: Module and class of every family. A line here is all that a new one needs beyond its own file.
_REGISTERED = [
    "gev.GEV",
    "gumbel.Gumbel",
    "lognormal.Lognormal",
    "gamma.Gamma",
    "weibull.Weibull",
    "normal.Normal",
    "logistic.GeneralizedLogistic",
    "generalized_normal.GeneralizedNormal",
    "pearson.PearsonIII",
    "log_pearson.LogPearsonIII",
    "gpd.GPD",
]


def _load(path: str) -> type[Family]:
    module, name = path.split(".")
    return getattr(import_module(f"{__package__}.{module}"), name)


FAMILIES: dict[str, type[Family]] = {family.name: family for family in map(_load, _REGISTERED)}
#: The families that users choose among by name.
CHOICES = tuple(name for name, family in FAMILIES.items() if not family.of_excesses)


def make_family(name: str, options: Mapping[str, object] | None = None) -> Family:
    arguments = dict(options or {})
    negated = arguments.pop("negated", False)
    family = FAMILIES[name](**arguments)
    return Negated(family) if negated else family


def needs_positive(choice: object) -> bool:
    """Whether an argument, not yet checked, names a family of positive values."""
    return isinstance(choice, str) and choice in FAMILIES and FAMILIES[choice].positive


register(
    "family", Family, lambda family: (family.name, family.options()), lambda s: make_family(*s)
)
