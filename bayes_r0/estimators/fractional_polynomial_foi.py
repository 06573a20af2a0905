"""Prevalence as a monotone fractional polynomial on the logit scale (Van Effelterre et al. 2009)."""

from dataclasses import KW_ONLY, dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import optimize, sparse, special

from ..assembly.foi import Foi
from ..assembly.kit import Kit
from ..assembly.parameters import REAL
from ..engine.linalg import matvec
from ..errors import InputError, check_number
from ..observation.rows import Rows
from ..priors import Prior
from ..storage.records import stored
from ..transmission.frailty import Frailty
from ..transmission.susceptibility import Cumulative, band_averages

LEVEL_PRIOR = Prior("Normal", mu=0.0, sigma=3.0)
SLOPE_PRIOR = Prior("HalfNormal", sigma=5.0)
_YOUNGEST = 0.05  # years; negative powers and logarithms have no value at age 0


def _terms(ages: np.ndarray, powers: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The terms 1, H_1(a), ... and their derivatives by log a. Power 0 is log a; a repeat gains a factor log a."""
    log = np.log(ages)
    values, slopes = [np.ones(len(ages))], [np.zeros(len(ages))]
    for power, before in zip(powers, (0.0, *powers), strict=False):
        if power == before:
            values, slopes = [*values, values[-1] * log], [*slopes, slopes[-1] * log + values[-1]]
        elif power == 0:
            values, slopes = [*values, log], [*slopes, np.ones(len(ages))]
        else:
            values, slopes = [*values, ages**power], [*slopes, power * ages**power]
    return np.column_stack(values), np.column_stack(slopes)


def _to_coefficients(powers: tuple[float, ...], span: np.ndarray) -> np.ndarray:
    """The map from (level, slopes) to coefficients.

    With up to two powers the slope changes sign at most once, so the curve rises throughout `span` exactly
    if it rises at both ends. That makes monotonicity a pair of bounds.
    """
    level = _terms(np.sqrt(span.prod(keepdims=True)), powers)[0]
    return np.linalg.inv(np.vstack([level, _terms(span[-len(powers) :], powers)[1]]))


@stored("FractionalPolynomialFoi")
@dataclass(frozen=True, eq=False, repr=False)
class FractionalPolynomialFoi(Foi):
    """logit prevalence = b0 + b1 a^p1 + b2 a^p2, never falling between `increasing_from` and the oldest serum.

    Without `powers`, one or two are chosen from `candidates` by AIC. The parameters are `level`, the logit
    at the geometric middle of that range, and `slope`, its derivative by log age at the ends.
    `coefficients` fixes a published curve. `increasing_from` is by default the end of maternal protection.
    """

    powers: Any = None
    _: KW_ONLY
    candidates: Any = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
    increasing_from: float | None = None
    coefficients: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("powers", "candidates", "coefficients"):
            if getattr(self, name) is not None:
                self._set(
                    **{name: tuple(check_number(name, x, -np.inf) for x in np.ravel(getattr(self, name)).tolist())}
                )
        if len(self.candidates if self.powers is None else self.powers) < 1 or len(self.powers or ()) > 2:
            raise InputError("Give one or two powers, or at least one candidate: only then is the curve sure to rise.")
        if self.coefficients is not None and (not self.powers or len(self.coefficients) != len(self.powers) + 1):
            raise InputError("coefficients needs powers, and one entry more than they have: the constant comes first.")
        if self.increasing_from is not None:
            check_number("increasing_from", self.increasing_from, above=True)

    def default_priors(self) -> dict[str, str]:
        return {} if self.coefficients else {"level": str(LEVEL_PRIOR), "slope": str(SLOPE_PRIOR)}

    def in_words(self) -> str:
        return "The log odds of being seropositive rose with age as a fractional polynomial."

    def hazard(self, kit: Kit) -> Cumulative:
        if kit.waning is not None or type(kit.context.frailty) is not Frailty:
            kit.note(
                "With waning or frailty, the fractional polynomial is the prevalence that the baseline alone"
                " would give."
            )
        span = np.array([max(self.increasing_from or kit.start, _YOUNGEST), kit.study.oldest(kit.position)])
        if span[0] >= span[1]:
            raise InputError(f"increasing_from must be below the oldest serum's age, {span[1]:g}.")
        powers = self.powers or self._search(kit, span)
        if self.coefficients is None:
            ends = [f"age {age:.3g}" for age in span[-len(powers) :]]
            level = kit.parameter("level", LEVEL_PRIOR, REAL)
            slope = kit.parameter("slope", SLOPE_PRIOR, start=1.0, labels=ends, ages=[end[4:] for end in ends])
            coefficients = matvec(_to_coefficients(powers, span), pt.concatenate([level[None], slope]))
        else:
            coefficients = pt.as_tensor(np.array(self.coefficients))
        kit.record("coefficients", coefficients, [f"b{k}" for k in range(len(powers) + 1)])
        return lambda ages: pt.softplus(matvec(_terms(np.maximum(ages, _YOUNGEST), powers)[0], coefficients))

    def _search(self, kit: Kit, span: np.ndarray) -> tuple[float, ...]:
        """The powers of least AIC, from logistic regressions on this infection's results."""
        sera = kit.study.serology.only([kit.infection.name]) if kit.study.serology.names else kit.study.serology
        rows = Rows.reduced(sera, kit.breaks, [kit.start])
        ages, owner, weight = band_averages(rows.lower, rows.upper, kit.breaks, kit.study.population)
        average = sparse.csr_array((weight * (ages >= kit.start), (owner, np.arange(len(ages)))))
        free = kit.context.parameters.free
        sensitivity, specificity = (
            float(free[kit.name(name)].start) if kit.name(name) in free else getattr(kit.infection, name)
            for name in ("sensitivity", "specificity")
        )
        positive, gain = rows.results[:, 0] == 1, sensitivity + specificity - 1

        def aic(powers: tuple[float, ...]) -> float:
            design = _terms(np.maximum(ages, _YOUNGEST), powers)[0] @ _to_coefficients(powers, span)

            def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
                s = special.expit(-design @ x)
                miss = 1 - sensitivity + gain * (average @ s)
                p = np.maximum(np.where(positive, 1 - miss, miss), 1e-100)
                by_s = average.T @ (np.where(positive, gain, -gain) * rows.count / p)
                return -rows.count @ np.log(p), -(by_s * s * (1 - s)) @ design

            bounds = [(None, None), *[(0, None)] * len(powers)]
            best = optimize.minimize(loss, np.r_[0.0, np.ones(len(powers))], jac=True, bounds=bounds, method="L-BFGS-B")
            return 2 * best.fun + 2 * (len(powers) + 1)

        options = [x for degree in (1, 2) for x in combinations_with_replacement(sorted(set(self.candidates)), degree)]
        powers = min(options, key=aic)
        kit.note(
            f"The powers {', '.join(f'{p:g}' for p in powers)} for {kit.infection.name} were chosen by AIC"
            f" among {len(options)} sets. Neither the intervals nor the AIC allow for that search."
        )
        return powers
