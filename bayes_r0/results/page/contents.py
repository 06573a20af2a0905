"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ...vaccination.plan import Plan
from ..planning import Answers, answer

RECOMMENDED, AVERAGED = "the recommended analysis", "the average of the models"


@dataclass(frozen=True, kw_only=True, eq=False)
class Contents:
    """An `Assessment`, a `Comparison` and `Fit`s of one survey, any of which may be absent.

    `failed` has the errors of models, `files` says what was taken from each input file, and `spec` is the spec's text.
    """

    title: str
    assessment: Any = None
    comparison: Any = None
    fits: Mapping[str, Any] = field(default_factory=dict)
    failed: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    plan: Plan = Plan()
    files: Mapping[Path, str] = field(default_factory=dict)
    spec: str = ""

    @cached_property
    def leading(self) -> dict[str, Any]:
        """The results that give the answer, by name."""
        immunity = {name: fit for name, fit in self.fits.items() if fit.has_immunity}
        if self.assessment:
            return {RECOMMENDED: self.assessment} | immunity
        if self.comparison and self.comparison.has_r0:
            return {AVERAGED: self.comparison} | immunity
        with_r0 = {name: fit for name, fit in self.fits.items() if fit.has_r0}
        return with_r0 | immunity or {self.shown_name: self.shown}

    @property
    def shown_name(self) -> str:
        """The model whose fit to the sera stands in the open text: of several, the one that predicts best."""
        if self.assessment:
            return RECOMMENDED
        names = list(self.comparison.table.index if self.comparison else self.fits)
        return min(names, key=lambda name: (not self.fits[name].converged, not self.fits[name].has_r0))

    @property
    def shown(self) -> Any:
        return self.assessment.headline if self.assessment else self.fits[self.shown_name]

    @property
    def all_fits(self) -> dict[str, Any]:
        return ({RECOMMENDED: self.assessment.headline} if self.assessment else {}) | dict(self.fits)

    @cached_property
    def answers(self) -> dict[str, list[Answers]]:
        """The answers about vaccination, for each leading result that has an R0."""
        return {name: answer(result, self.plan) for name, result in self.leading.items() if result.has_r0}

    def marked(self, name: str) -> str:
        """A model's name, with what a reader must know wherever it appears."""
        if name in self.failed:
            return f"{name} (failed)"
        marks = ["did not converge"] * (name in self.all_fits and not self.all_fits[name].converged)
        if self.comparison and self.comparison.has_r0 and name in self.fits:
            marks += ["not in the average"] * (name not in self.comparison.fits or not self.fits[name].has_r0)
        return f"{name} ({', '.join(marks)})" if marks else name

    @property
    def own_words(self) -> list[str]:
        """Names that the user chose, which are text even where they look like code."""
        return [*self.shown.study.names, *self.fits, *self.failed]
