"""Whether the chains converged. Each warning names its remedy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..compat import convergence
from ..engine.jit import Array
from ..errors import Caution
from ..storage.records import stored
from .screening import suspects

MOST_RHAT, LEAST_ESS = 1.01, 400
MOST_WITHIN_RHAT = 1.05
_MANY = 12


@stored("Diagnostics")
@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and effective sample sizes over R0 and the parameters, and those of R0 itself.

    In a cut fit, `within_rhat` compares the two chains that each contact matrix has.
    """

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    r0_ess_bulk: float = np.nan
    r0_ess_tail: float = np.nan
    worst: str = ""
    within_rhat: float = 1.0

    @property
    def converged(self) -> bool:
        return not self.cautions()

    def __str__(self) -> str:
        within = f" ({self.within_rhat:.3f} within matrices)" if self.within_rhat != 1.0 else ""
        return (
            f"R-hat {self.rhat:.3f}{within}, bulk ESS {self.ess_bulk:,.0f}, tail ESS {self.ess_tail:,.0f}, "
            f"{self.divergences} divergences"
        )

    def cautions(self) -> list[Caution]:
        texts, more_draws = [], "Raise draws= and tune="
        if not self.within_rhat <= MOST_WITHIN_RHAT:
            texts.append(
                "The fit did not converge: chains that share a contact matrix disagree (R-hat "
                f"{self.within_rhat:.3f}, above {MOST_WITHIN_RHAT}). Use fewer parameters or narrower priors."
            )
        if not self.rhat <= MOST_RHAT:
            texts.append(
                f"The fit did not converge: R-hat is {self.rhat:.3f} for {self.worst}, above {MOST_RHAT}, so"
                f" the chains disagree. {more_draws}. If that does not help, the data allow distinct"
                " solutions: use fewer parameters or narrower priors."
            )
        if not (least := min(self.ess_bulk, self.ess_tail)) >= LEAST_ESS:
            texts.append(
                f"The fit did not converge: the effective sample size is only {least:.0f}, below {LEAST_ESS}."
                f" {more_draws}."
            )
        if self.divergences:
            texts.append(
                f"The fit did not converge: {self.divergences} transitions diverged, so part of the posterior"
                " may be missing. Raise target_accept= towards 0.999, or use fewer parameters or narrower"
                " priors."
            )
        return [Caution(text, "convergence") for text in texts]


def diagnose(draws: Mapping[str, Array], divergences: int) -> Diagnostics:
    """Diagnostics of these variables, each with the axes chain and draw first."""
    found: list[tuple[str, float, float, float]] = []
    last = None
    for name, values in draws.items():
        every = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
        if len(values) == 1:
            every = every[:, :, : every.shape[2] // 2 * 2].reshape(len(every), 2, -1)
        # An R0 that is undefined or exactly constant has its own warning or needs none.
        every = every[[bool(np.isfinite(series).all() and np.ptp(series) > 0) for series in every]]
        for series in every[suspects(every)] if len(every) > _MANY else every:
            # R0 is often a multiple of a parameter, and then has the same diagnostics.
            scaled = (series - series.min()) / np.ptp(series)
            same = last is not None and np.abs(scaled - last).max() < 1e-9
            found.append((name, *(found[-1][1:] if same else convergence(series))))
            last = scaled
    if not found:
        return Diagnostics(np.inf, 0.0, 0.0, divergences, worst="every parameter")
    names = np.array([row[0] for row in found])
    rhat, bulk, tail = np.nan_to_num(np.array([row[1:] for row in found]), nan=0.0, posinf=np.inf).T
    own = [float(x[names == "R0"].min()) if "R0" in names else np.nan for x in (bulk, tail)]
    return Diagnostics(
        float(rhat.max()), float(bulk.min()), float(tail.min()), divergences, own[0], own[1], str(names[rhat.argmax()])
    )
