"""The tables of a spec that describe data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from ..data.contact_matrix import ContactMatrix, Contacts
from ..data.population import Population
from ..data.serology import Serology
from ..data.study import Infection
from ..data.survey import ContactSurvey
from ..errors import InputError, check_choice, check_flag
from ..readers.diaries import read_contact_survey
from ..readers.matrix import read_contact_matrix
from ..readers.population import read_population
from ..readers.serology import read_serology
from .keys import arguments_of, path_in, pop_source, table, with_breaks, within

NEEDED_TABLES = ("serology", "population", "infection")
TOP_KEYS = ("title", "seed", *NEEDED_TABLES, "models", "assess", "contacts", "fit", "compare", "vaccination")
_SOURCE = ("file", "dataset")
_SAMPLER = ("draws", "tune", "chains", "target_accept")


@dataclass(frozen=True)
class Diaries:
    """Diaries that are still to be estimated, with the options of `estimate_contacts`."""

    survey: ContactSurvey
    options: dict[str, Any] = field(default_factory=dict)


def serology_from(value: Any, folder: Path) -> Serology:
    keys = table(value, "[serology]", [*_SOURCE, *arguments_of(read_serology, "source"), "group"])
    with within("[serology]"):
        keys = with_breaks(keys)
        group = keys.pop("group", None)
        if "join" in keys:
            keys["join"] = (
                pop_source(table(keys["join"], "join", _SOURCE), folder)
                if isinstance(keys["join"], Mapping)
                else path_in(folder, keys["join"])
            )
        serology = read_serology(pop_source(keys, folder), **keys)
        return serology if group is None else serology.grouped(group)


def population_from(value: Any, folder: Path) -> Population:
    ways: dict[str, Callable[..., Population]] = {
        "file": read_population,
        "country": Population.of_country,
        "counts": Population.from_counts,
        "mortality": Population.from_life_table,
        "survivors": Population.from_life_table,
        "life_expectancy": Population.stationary,
    }
    known = dict.fromkeys(name for way in ways.values() for name in arguments_of(way, "source"))
    keys = table(value, "[population]", ["file", *known])
    way = next((way for key, way in ways.items() if key in keys), None)
    if way is None:
        raise InputError("[population] needs size and life_expectancy, or a file, a country, or breaks and counts.")
    top = None if "file" in keys else keys.pop("top_age", None)
    with within("[population]"):
        keys = with_breaks(keys)
        source = [pop_source(keys, folder)] if "file" in keys else []
        needed = [name for name in ("size", "breaks") if name in arguments_of(way) and not source]
        population = way(*source, **table(keys, "This kind of population", arguments_of(way, "source"), needed))
        return population if top is None else population.up_to(top)


def infections_from(value: Any) -> list[Infection]:
    infections = []
    for each in value if isinstance(value, list) else [value]:
        keys = table(each, "[infection]", arguments_of(Infection), ("name", "infectious_days"))
        with within("[infection]"):
            infections.append(Infection(**keys))
    return infections


def contact_tables(value: Any) -> dict[str, tuple[Any, str]]:
    """Each source of contacts by name, with the title of its table."""
    sources = table(value, "[contacts]", None)
    if all(isinstance(x, Mapping) for x in sources.values()):
        return {name: (x, f"[contacts.{name}]") for name, x in sources.items()}
    return {"contacts": (sources, "[contacts]")}


def contacts_from(value: Any, where: str, folder: Path, population: Population) -> Contacts | Diaries:
    keys = table(value, where, None)
    kind = check_choice(f"{where}'s kind", keys.pop("kind", "matrix"), ("matrix", "diaries", "synthetic"))
    if kind == "diaries":
        return _diaries(keys, where, folder, population)
    if kind == "synthetic":
        table(keys, where, arguments_of(ContactMatrix.of_country), ("country",))
        with within(where):
            return ContactMatrix.of_country(**keys)
    table(keys, where, ["kind", *_SOURCE, *arguments_of(read_contact_matrix, "source", "population")])
    with within(where):
        return read_contact_matrix(pop_source(keys, folder), **with_breaks(keys))


def _diaries(keys: dict[str, Any], where: str, folder: Path, population: Population) -> Contacts | Diaries:
    reading = arguments_of(read_contact_survey, "source")
    table(keys, where, [*_SOURCE, *reading, "filter", "weights", "method", "breaks", *_SAMPLER])
    with within(where):
        options = {key: keys[key] for key in reading if key in keys}
        if "contacts" in options:
            options["contacts"] = path_in(folder, options["contacts"])
        extra = options.get("extra", [])
        options["extra"] = [path_in(folder, name) for name in (extra if isinstance(extra, list) else [extra])]
        survey = read_contact_survey(pop_source(keys, folder), **options)
        if "weights" in keys:
            targets = with_breaks(table(keys["weights"], "weights", arguments_of(survey.weighted, "weights")))
            age = population if check_flag("weights' age", targets.pop("age", False)) else None
            survey = survey.weighted(age=age, **targets)
        filters = keys.get("filter") or {}
        filters = filters if isinstance(filters, list) else [filters]
        survey = reduce(or_, [survey.filter(**table(x, "filter", arguments_of(survey.filter))) for x in filters])
        fitting = with_breaks({key: keys[key] for key in ("method", "breaks", *_SAMPLER) if key in keys})
        if check_choice("method", keys.get("method", "smooth"), ("smooth", "saturated", "empirical")) != "empirical":
            return Diaries(survey, fitting)
        return survey.matrix(
            table(fitting, "method 'empirical'", ("method", "breaks"), ("breaks",))["breaks"], population
        )
