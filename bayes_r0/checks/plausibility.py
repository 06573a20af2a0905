"""Checks of the inputs and the fitted values that need no refit."""

from collections.abc import Mapping

import numpy as np

from ..assembly.assembled import AssembledModel
from ..engine.jit import Array
from ..errors import Caution, Note
from ..sampling.draws import at_draws
from .vaccinated import check_vaccinated


def check_results(assembled: AssembledModel, values: Mapping[str, Array]) -> list[str]:
    """Warnings and notes about the data and the values: posterior draws or one ML point, draws first."""
    sera = assembled.study.serology
    cautions: list[str] = [*assembled.study.warnings, *assembled.context.warnings]
    for k, infection in enumerate(assembled.study.infections):
        if sera.positive(k) in (0, sera.tested(k)) and not assembled.immunity_only:
            kind, bound = ("positive", "a lower") if sera.positive(k) else ("negative", "an upper")
            cautions.append(
                Caution(
                    f"All sera are {kind} for {infection.name}, so they give only {bound} bound, and the"
                    " prior decides R0. Check how the results were read, and add sera from ages at which"
                    " prevalence is still changing.",
                    "data",
                )
            )
        if "R0" in values:
            cautions += check_vaccinated(assembled.study, k)
    if "R0" in values and (undefined := np.mean(~np.isfinite(values["R0"]))):
        cautions.append(
            Caution(
                f"R0 has no value for {undefined:.1%} of the results, as there is no infection or no real"
                " dominant eigenvalue. Summaries leave those out. Use another model.",
                "undefined",
            )
        )
    cautions += assembled.observation.check(
        lambda graphs: at_draws(assembled, graphs, {k: x[:: len(x) // 200 + 1] for k, x in values.items()})
    )
    found = [(text, code) for code, check in assembled.context.checks if (text := check(values))]
    return [*cautions, *(text if isinstance(text, Note) else Caution(text, code) for text, code in found)]
