"""`bayes-r0 check`: reads every input of a spec, and fits nothing. It does not import PyMC."""

from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from ..data.alignment import check_contacts, looks_transposed, transposed_in_words
from ..data.population import Population
from ..data.study import Study
from ..errors import InputError
from ..readers.limits import existing_file
from ..report.text import as_text
from ..report.view import Section, View
from ..text import printable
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
from .keys import table
from .toml_text import read_toml


@dataclass
class InputCheck:
    """How each input was understood, by the title of its table; what is doubtful; and what must be mended."""

    readings: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def attempt(self, read: Callable[..., Any], *arguments: Any) -> Any:
        """The result, or None with the problem noted."""
        try:
            return read(*arguments)
        except InputError as error:
            self.problems.append(str(error))
            return None

    def __str__(self) -> str:
        sections = [Section(title, lines) for title, lines in self.readings.items()]
        sections += [Section("Warnings", self.warnings)] * bool(self.warnings)
        sections += [Section("Problems to mend", [f"{k}. {x}" for k, x in enumerate(self.problems, 1)])] * bool(
            self.problems
        )
        count = len(self.problems)
        verdict = f"{count} problem{'s' * (count > 1)} to mend." if count else "Every input can be read."
        return printable(
            as_text(View(f"{verdict} The models' own settings are checked when they are run.", (), (), sections))
        )


def check_spec(source: str | PathLike[str]) -> InputCheck:
    path, found = existing_file(source), InputCheck()
    top, folder = read_toml(path), path.parent
    found.attempt(table, top, path.name, TOP_KEYS)
    found.attempt(table, top, path.name, None, NEEDED_TABLES)
    sera = found.attempt(serology_from, top["serology"], folder) if "serology" in top else None
    population = found.attempt(population_from, top["population"], folder) if "population" in top else None
    infections = found.attempt(infections_from, top["infection"]) if "infection" in top else None
    study = found.attempt(Study, sera, population, *infections) if sera and population and infections else None
    if sera:
        found.readings["[serology]"] = (study.serology if study else sera).describe()
        found.warnings += sera.cautions()
    if population:
        found.readings["[population]"] = [population.describe()]
        found.warnings += population.warnings
    if infections:
        found.readings["[infection]"] = [x.describe(bool(sera and sera.scales)) for x in infections]
    for value, title in (found.attempt(contact_tables, top.get("contacts", {})) or {}).values():
        # Where the population could not be read, any will do to find the contacts' own problems.
        contacts = found.attempt(contacts_from, value, title, folder, population or Population.stationary(1e6, 100))
        if isinstance(contacts, Diaries):
            found.readings[title] = contacts.survey.describe()
        elif contacts:
            found.readings[title] = contacts.describe() + (
                (study and found.attempt(check_contacts, contacts, study)) or []
            )
            if population and (imbalances := looks_transposed(contacts, population)):
                found.warnings.append(f"{title}: {transposed_in_words(*imbalances)} Check rows.")
    return found
