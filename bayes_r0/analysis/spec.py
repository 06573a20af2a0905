"""Reads a spec and its data, so that a mistake is refused before any sampling starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..assembly.estimator import Estimator
from ..assembly.foi import Foi
from ..data.contact_matrix import Contacts
from ..data.study import Study
from ..discovery import import_folder
from ..errors import InputError, check_choice, check_flag, check_number, check_seed
from ..readers.limits import existing_file
from ..results.planning import check_plan
from ..sampling.nuts import Sampler
from ..storage.records import CLASSES
from ..vaccination.plan import Plan
from ..workflows.comparing import METHODS
from .inputs import (
    NEEDED_TABLES,
    TOP_KEYS,
    Diaries,
    contact_tables,
    contacts_from,
    infections_from,
    population_from,
    serology_from,
)
from .keys import arguments_of, input_files, table, with_breaks, within
from .toml_text import read_toml, toml_text

FIT_KEYS = ("draws", "tune", "chains", "target_accept", "cores", "joint", "ml")
_REQUIRED_ARGUMENTS = {"Waifw": ("pattern", "breaks")}


def estimators(base: type = Estimator) -> dict[str, type]:
    """The package's estimators of this kind, by name."""
    import_folder("estimators")
    return {name: kind for name, kind in sorted(CLASSES.items()) if issubclass(kind, base)}


@dataclass(frozen=True)
class Model:
    """One table under [models]. `keys` name the estimator and hold its arguments, with contacts by name."""

    keys: Mapping[str, Any]
    study: Study
    options: Mapping[str, Any]

    def contact_names(self) -> list[str]:
        names = self.keys.get("contacts") or []
        return names if isinstance(names, list) else [names]

    def estimator(self, contacts: Mapping[str, Contacts]) -> Estimator:
        keys = dict(self.keys)
        if "contacts" in keys:
            chosen = {name: contacts[name] for name in self.contact_names()}
            keys["contacts"] = chosen if isinstance(keys["contacts"], list) else chosen.get(keys["contacts"])
        return _estimator(keys)


@dataclass(frozen=True)
class Spec:
    """`compared` names the models that are ranked and averaged. `files` are the spec and its inputs, each with
    what was taken from it, and `text` is the spec as written.

    `assess` holds the arguments of `assess`, with the contacts by name.
    """

    title: str
    seed: int
    study: Study
    contacts: Mapping[str, Contacts | Diaries]
    models: Mapping[str, Model]
    compared: list[str]
    method: str
    vaccination: Mapping[str, Any]
    files: Mapping[Path, str]
    text: str
    assess: Mapping[str, Any] | None


def _estimator(keys: Mapping[str, Any]) -> Estimator:
    arguments = with_breaks(keys)
    if "foi" in arguments:
        arguments["foi"] = _estimator(arguments["foi"])
    return estimators()[arguments.pop("estimator")](**arguments)


def _estimator_keys(value: Any, where: str, choices: Mapping[str, type], more: tuple[str, ...] = ()) -> dict[str, Any]:
    keys = table(value, where, None)
    if "estimator" not in keys:
        every = {name for each in choices for name in arguments_of(choices[each])}
        table(keys, where, ["estimator", *sorted(every), *more], ("estimator",))
    name = check_choice(f"The estimator of {where}", keys["estimator"], choices)
    table(keys, where, ["estimator", *arguments_of(choices[name]), *more], _REQUIRED_ARGUMENTS.get(name, ()))
    if "foi" in keys:
        _estimator_keys(keys["foi"], f"foi in {where}", estimators(Foi))
    return keys


def _fit_options(value: Any, where: str) -> dict[str, Any]:
    options = table(value, where, FIT_KEYS)
    with within(where):
        Sampler(**{key: x for key, x in options.items() if key not in ("joint", "ml")})
        for key in options.keys() & {"joint", "ml"}:
            check_flag(key, options[key])
    return options


def _model(value: Any, where: str, study: Study, contacts: list[str], options: Mapping[str, Any]) -> Model:
    keys = _estimator_keys(value, where, estimators(), ("waning", "fit"))
    options = {**options, **_fit_options(keys.pop("fit", {}), f"fit in {where}")}
    with within(where):
        if "waning" in keys:
            waning, names = keys.pop("waning"), [x.name for x in study.infections]
            if not isinstance(waning, list):
                raise InputError(f"waning lists the infections whose immunity wanes, as in waning = {names[:1]}.")
            waning = [check_choice("An infection in waning", name, names) for name in waning]
            study = Study(
                study.serology, study.population, *(replace(x, waning=x.name in waning) for x in study.infections)
            )
        if "contacts" not in keys and "contacts" in arguments_of(estimators()[keys["estimator"]]):
            if len(contacts) == 1:
                keys["contacts"] = contacts[0]
            elif contacts:
                raise InputError(f"Say which contacts to use, as in contacts = {contacts[0]!r}.")
            elif keys["estimator"] != "SharedFrailty":
                raise InputError(f"{keys['estimator']} needs contacts. Add a [contacts] table.")
        model = Model(keys, study, options)
        for name in model.contact_names():
            check_choice("contacts", name, contacts)
    return model


def _assess_plan(value: Any, contacts: list[str], options: Mapping[str, Any]) -> dict[str, Any]:
    keys = table(value, "[assess]", ("contacts", "spread", "rows", "fit"))
    options = {**options, **_fit_options(keys.pop("fit", {}), "fit in [assess]")}
    with within("[assess]"):
        names = keys.get("contacts", contacts)
        names = [check_choice("contacts", name, contacts) for name in (names if isinstance(names, list) else [names])]
        if not names:
            raise InputError("The assessment needs contacts. Add a [contacts] table.")
        if "spread" in keys:
            check_number("spread", keys["spread"], 0, 1.5, above=True)
    return {**keys, **options, "contacts": names}


def read_spec(source: str | PathLike[str], assess_only: bool = False) -> Spec:
    """With `assess_only`, the spec's models are passed over, and it is assessed even without [assess]."""
    path = existing_file(source)
    content = read_toml(path)
    top = table(content, path.name, TOP_KEYS, NEEDED_TABLES)
    options = _fit_options(top.get("fit", {}), "[fit]")
    serology, population = (
        serology_from(top["serology"], path.parent),
        population_from(top["population"], path.parent),
    )
    study = Study(serology, population, *infections_from(top["infection"]))

    contacts = {
        name: contacts_from(*x, path.parent, population) for name, x in contact_tables(top.get("contacts", {})).items()
    }
    tables = {} if assess_only else table(top.get("models", {}), "[models]", None)
    plan = _assess_plan(top.get("assess", {}), list(contacts), options) if assess_only or "assess" in top else None
    if not (tables or plan) or not all(isinstance(x, Mapping) for x in tables.values()):
        raise InputError(
            "Add the table [assess] for the analysis that we recommend, or give each model a table with a name of"
            " your choice, such as [models.main]."
        )
    models = {name: _model(x, f"[models.{name}]", study, list(contacts), options) for name, x in tables.items()}

    compare = table({} if assess_only else top.get("compare", {}), "[compare]", ("models", "method"))
    with within("[compare]"):
        compared = [check_choice("A model", name, models) for name in compare.get("models", models)]
        method = check_choice("method", compare.get("method", METHODS[0]), METHODS)
    vaccination = table(top.get("vaccination", {}), "[vaccination]", arguments_of(Plan))
    with within("[vaccination]"):
        check_plan(Plan(**vaccination), study)
    seed = check_seed(top.get("seed", 1))
    return Spec(
        title=str(top.get("title", path.stem)),
        seed=seed,
        study=study,
        contacts=contacts,
        models=models,
        compared=compared,
        method=method,
        vaccination=vaccination,
        assess=plan,
        files={path: "The description of this analysis."} | _uses(top, path.parent, study, contacts),
        text=toml_text(path),
    )


def _uses(top: Mapping[str, Any], folder: Path, study: Study, contacts: Mapping[str, Any]) -> dict[Path, str]:
    """Each input file, with the rows that were used and left out."""
    sera = study.serology
    left_out = "; ".join(f"{n:,} {reason}" for reason, n in sera.left_out.items()) or "nobody"
    read = [
        (top["serology"], f"The sera of {sera.n:,} people. Left out: {left_out}."),
        (top["population"], f"A population of {study.population.size:,.0f}."),
    ]
    for name, (keys, _) in contact_tables(top.get("contacts", {})).items():
        source = contacts[name]
        lines = (source.survey if isinstance(source, Diaries) else source).describe()
        read.append(
            (
                keys,
                " ".join(
                    [
                        f"Contacts: {lines[0].split(' from [')[0].rstrip('.')}.",
                        *(x for x in lines if x.startswith("Left out")),
                    ]
                ),
            )
        )
    return {path: use for keys, use in read for path in input_files(keys, folder)}
