"""Each class's terms and profiles: from the user's tables, from the paper's, or the same for all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bilevel import InputError

from ...market import Array
from ..tables.grid import Dialect, warn
from ..tables.names import ClassNames
from ..tables.table import Table
from ..units.spellings import Unit
from .customers import DEFAULT_ELASTICITY, ClassTerms, Profiles, read_classes, read_profiles
from .parameters import DATA, Parameters, checked


class Customers(NamedTuple):
    terms: dict[str, ClassTerms]
    profiles: dict[str, Profiles]
    number: float | None
    price_unit: Unit | None

    def sizes(self, names: Sequence[str]) -> Array:
        """What each class's load counts for in the market's."""
        return np.array([self.terms[n].share * (self.profiles[n].shares @ self.profiles[n].scales) for n in names])


def read_customers(given: Parameters, names: Sequence[str], load: Table, dialect: Dialect) -> Customers:
    """The terms and profiles of the classes with these names."""
    papers = (DATA / "load.csv").read_text("utf-8").splitlines()[0].split(",")[1:]
    known, profiles = ClassNames(names), given.profiles
    absent = [name for name in papers if not known.get(name)]
    if given.classes is not None or (not absent and len(names) == len(papers)):
        source = DATA / "classes.csv" if given.classes is None else given.classes
        terms, count, unit = read_classes(source, names, load, dialect)
    else:
        terms, count, unit = dict.fromkeys(names, ClassTerms(1 / len(names))), None, None
        if len(absent) < len(papers):
            load.warn(
                None,
                "only some of its classes match the paper's five, so all get equal shares, one equity group and an "
                f"elasticity of {DEFAULT_ELASTICITY}. Give classes= to set these",
            )
    if given.elasticity is not None:
        terms = _with_elasticity(terms, given.elasticity)
    if given.scenario == 2 and profiles is not None:
        warn("scenario=2 has no effect, since profiles= replaces its profiles.")
    elif given.scenario == 2:
        if absent:
            raise InputError("scenario=2 holds profiles for the paper's classes. For your own load, give profiles=.")
        profiles = DATA / "profiles.csv"
    kinds = dict.fromkeys(names, Profiles(("representative",), np.ones(1), np.ones(1)))
    return Customers(terms, kinds | ({} if profiles is None else read_profiles(profiles, names, dialect)), count, unit)


def _with_elasticity(terms: dict[str, ClassTerms], given: Any) -> dict[str, ClassTerms]:
    elasticity = abs(checked("elasticity", given, -0.99, 0.99))
    place = "the setting elasticity="
    return {name: replace(own, utility_weight=None, elasticity=elasticity, place=place) for name, own in terms.items()}
