"""Who acquires infection from whom: Anderson and May's mixing patterns."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.optimize import nnls

from ..assembly.estimator import Estimator
from ..assembly.foi import Foi, check_foi
from ..assembly.kit import Kit
from ..assembly.patterns import Pattern
from ..data.age_classes import check_breaks, class_labels, merged, parent_classes
from ..data.alignment import check_start
from ..data.population import Population
from ..data.study import Study
from ..engine.kernel import Tensor
from ..engine.linalg import matvec, solve
from ..errors import InputError, Note, check_choice, check_number
from ..priors import Prior
from ..storage.records import stored
from ..transmission.eigen import dominant_eigenvalue
from ..transmission.equilibrium import infectivity
from ..transmission.steps import AgeSteps
from ..transmission.susceptibility import Transmission

PRIOR_R0, PRIOR_SPREAD = 10.0, 1.25
NAMES = ("W1", "W2", "W3", "W4", "W5", "W6", "homogeneous", "proportionate", "separable")


def named_pattern(name: str, classes: int) -> np.ndarray:
    """Van Effelterre's W1 to W6, whose rules carry over from six classes to any number from three."""
    row, column = np.indices((classes, classes)) + 1
    if name == "homogeneous":
        return np.ones_like(row)
    if classes < 3 and name in ("W2", "W3", "W5"):
        raise InputError(f"{name} needs at least three age classes. Add breaks, or give a pattern of your own.")
    older, younger = np.maximum(row, column), np.minimum(row, column)
    return {
        "W1": np.where(row == column, row, classes),
        "W2": np.where((older == 2) & (younger == 1), 1, older),
        "W3": np.where((older <= 3) & (younger == 1), 1, older),
        "W4": row,
        "W5": np.where(row == column, np.minimum(row, classes - 1), classes),
        "W6": np.where(row == column, row, 0),
    }[name]


@stored("Waifw")
@dataclass(frozen=True, eq=False, repr=False)
class Waifw(Estimator):
    """β_ij, per capita per year from infectious class j to susceptible class i, follows a pattern on `breaks`.

    `pattern` is "W1" to "W6", "homogeneous", "proportionate" (β_ij = u_i u_j), "separable" (u_i v_j), or rows
    of labels with 0 for no transmission. By default β is the parameter, and λ its equilibrium. With `foi`,
    λ is fitted and β solved from it; R0 then uses `class_sizes` (numbers or a Population) if they are given.
    """

    pattern: Any
    breaks: Any
    _: KW_ONLY
    foi: Foi | None = None
    class_sizes: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(breaks=check_breaks(self.breaks))
        if isinstance(self.pattern, str):
            check_choice("pattern", self.pattern, NAMES)
        if not self._is_product():
            self._labels()
        if self.foi is not None:
            check_foi(self.foi)
        if self.class_sizes is not None:
            if self.foi is None:
                raise InputError("class_sizes applies only with foi=. Otherwise give the study a census population.")
            sizes = (
                self.class_sizes.sizes(self.breaks) if isinstance(self.class_sizes, Population) else self.class_sizes
            )
            if np.shape(sizes) != (len(self.breaks) - 1,):
                raise InputError(f"class_sizes needs {len(self.breaks) - 1} numbers of people, one for each class.")
            self._set(class_sizes=np.array([check_number("A class size", size, above=True) for size in sizes]))

    def _is_product(self) -> bool:
        return isinstance(self.pattern, str) and self.pattern in ("proportionate", "separable")

    def _labels(self) -> Pattern:
        classes = len(self.breaks) - 1
        return Pattern.of(
            named_pattern(self.pattern, classes) if isinstance(self.pattern, str) else self.pattern, classes
        )

    def default_priors(self) -> dict[str, str]:
        if self.foi is not None:
            return self.foi.default_priors()
        text = f"LogNormal(sigma={PRIOR_SPREAD}), with equal medians that give R0 = {PRIOR_R0:g}"
        if not self._is_product():
            return {"beta": text}
        if self.pattern == "proportionate":
            return {"beta": f"{text}; β_ij = √(beta_i beta_j)"}
        return {"beta": text, "infectiousness": f"LogNormal(mu=0, sigma={PRIOR_SPREAD}), relative to the first class"}

    def given_priors(self) -> Mapping[str, Any]:
        return {**(self.foi.priors if self.foi else {}), **self.priors}

    def classes(self, study: Study) -> np.ndarray:
        check_start(self.breaks, study, "the first class")
        if self.breaks[1] <= max(x.maternal_years for x in study.infections) or self.breaks[-2] >= study.population.top:
            raise InputError(
                "A class of breaks lies wholly under maternal protection or above the population's top age. Remove it."
            )
        return merged(
            self.breaks, self.foi.classes(study) if self.foi else (), low=self.breaks[0], high=self.breaks[-1]
        )

    def in_words(self) -> str:
        named = f"the pattern {self.pattern}" if isinstance(self.pattern, str) else "a pattern that the analyst set"
        first = "" if self.foi is None else f"{self.foi.in_words()} "
        return f"{first}Who acquires infection from whom followed {named} (Van Effelterre et al. 2009)."

    def transmission(self, kit: Kit) -> Transmission:
        edges = np.clip(self.breaks, kit.start, kit.breaks[-1])
        if edges[-1] < kit.study.population.top:
            kit.note(f"People older than {edges[-1]:g}, where the last class ends, take no part in transmission.")
        problem = self._unidentified(kit, edges)
        if self.foi is not None:
            if problem:
                raise InputError(f"{problem} Without foi=, a prior can fill the gap.")
            return self._inverted(kit, self.foi, edges)
        if problem:
            kit.check(
                "unidentified", lambda values: f"{problem} R0 depends on the prior, and its ML value is arbitrary."
            )
        fine, ages = (
            parent_classes(edges, kit.breaks),
            [f"{a:g} to {b:g}" for a, b in zip(edges[:-1], edges[1:], strict=True)],
        )
        if self._is_product():
            ones = np.ones((len(fine), len(fine)))
            beta = self._beta(kit, ones, None, class_labels(edges), ages)[fine]
            if self.pattern == "proportionate":
                root = pt.sqrt(beta + 1e-30)
                return kit.endemic(ones, root, root)
            prior = Prior("LogNormal", mu=0.0, sigma=PRIOR_SPREAD)
            relative = kit.parameter("infectiousness", prior, start=1.0, labels=class_labels(edges)[1:], ages=ages[1:])
            return kit.endemic(ones, beta, pt.concatenate([np.ones(1), relative])[fine])
        pattern = self._labels()
        kit.context.obstacles |= pattern.obstacles()
        # Start from the β that reproduce a falling force of infection, as every class must be endemic.
        foi = kit.crude_foi() / (1.0 + kit.crude_foi() * edges[:-1] / 2)
        design = _design(kit, pattern, edges, foi)
        start = nnls(design / design.max(), foi, maxiter=1000)[0] / design.max()
        on_model = pattern.on(fine)
        beta = self._beta(
            kit,
            on_model.index >= 0,
            np.maximum(start, 0.02 * np.median(start[start > 0])),
            pattern.labels,
            pattern.ages(edges),
        )
        return kit.endemic(on_model.fill(beta))

    def _beta(self, kit: Kit, cells: np.ndarray, start: Any, labels: list[str], ages: list[str]) -> Tensor:
        unit = kit.r0_of(cells)
        if not unit > 0:
            raise InputError(
                "No infection can persist under this pattern: no class passes it back to itself. Add labels."
            )
        prior = Prior("LogNormal", mu=np.log(PRIOR_R0 / unit), sigma=PRIOR_SPREAD)
        return kit.parameter("beta", prior, start=PRIOR_R0 / unit if start is None else start, labels=labels, ages=ages)

    def _unidentified(self, kit: Kit, edges: np.ndarray) -> str | None:
        """Serology gives one force of infection for each class with sera, and no more parameters can be told apart."""
        classes = len(edges) - 1
        seen = classes if self.foi else int(np.sum(edges[:-1] < kit.study.oldest(kit.position)))
        if self._is_product():
            parameters, rank = classes if self.pattern == "proportionate" else 2 * classes - 1, seen
        else:
            design = self._labels().masks() @ np.sqrt(np.arange(2.0, classes + 2) + 0.37)
            parameters, rank = len(design), int(np.linalg.matrix_rank(design[:, :seen]))
            if self.foi is not None and parameters < classes:
                raise InputError(
                    f"To be solved from foi=, the pattern needs one label for each of its {classes} classes,"
                    f" not {parameters}."
                )
        if rank >= parameters:
            return None
        return (
            f"The data cannot identify this pattern: it has {parameters} parameters, but the sera determine"
            f" only {rank} combinations of them. Use fewer labels, or merge classes that have no sera."
        )

    def _inverted(self, kit: Kit, foi: Foi, edges: np.ndarray) -> Transmission:
        transmission = foi.extended(kit, "extrapolate")
        widths, sizes = np.diff(edges), kit.study.population.sizes(edges)
        steps = AgeSteps.of(edges, kit.study.population.breaks, kit.study.population.counts)
        steps = steps if kit.context.variant.equations > 1 else AgeSteps.even(len(widths))
        inside = parent_classes(edges, kit.breaks) == np.arange(len(widths))[:, None]
        hazard = matvec(inside * kit.widths, transmission.foi)
        source = kit.duration * sizes / widths * infectivity(hazard, widths, steps, waning=kit.waning)
        if self._is_product():
            matrix = pt.outer(hazard / widths, hazard / widths) / (hazard / widths * source).sum()
            kit.record("beta", (hazard / widths) ** 2 / (hazard / widths * source).sum(), class_labels(edges))
        else:
            pattern = self._labels()
            design = (pattern.masks() * source).sum(axis=2).T
            matrix = pattern.fill(kit.record("beta", solve(design, hazard / widths), pattern.labels))
            kit.check("irregular", lambda values: _irregular(kit, pattern.labels, values))
        next_generation = kit.duration * (sizes if self.class_sizes is None else self.class_sizes)[:, None] * matrix
        fine = parent_classes(edges, kit.breaks)
        on_model = (kit.sizes / sizes[fine])[:, None] * next_generation[fine][:, fine]
        return replace(transmission, r0=dominant_eigenvalue(next_generation), next_generation=on_model)


def _design(kit: Kit, pattern: Pattern, edges: np.ndarray, foi: np.ndarray) -> np.ndarray:
    """The matrix X with λ = X β, for a fixed λ."""
    infected = -np.diff(np.exp(-np.r_[0.0, np.cumsum(foi * np.diff(edges))]))
    return (pattern.masks() @ (kit.typical_duration * kit.study.population.sizes(edges) / np.diff(edges) * infected)).T


def _irregular(kit: Kit, labels: list[str], values: Mapping[str, np.ndarray]) -> str | None:
    beta = values[kit.name("beta")]
    negative = beta < -1e-9 * np.abs(beta).max(axis=1, keepdims=True)
    if not negative.any():
        return None
    which = " or ".join(f"beta[{label}]" for label, wrong in zip(labels, negative.any(axis=0), strict=True) if wrong)
    irregular = negative.any(axis=1)
    text = f"The configuration is irregular: {which} is negative"
    if len(beta) > 1:
        text += f" with posterior probability {irregular.mean():.3g}"
    if not irregular.all():
        r0 = values["R0"].reshape(len(beta), -1)[~irregular, kit.position]
        moved = np.median(r0) / np.nanmedian(values["R0"].reshape(len(beta), -1)[:, kit.position])
        text += f" (R0 includes those draws; without them its median is {np.median(r0):.3g})"
        if irregular.mean() < 0.25 and abs(moved - 1) < 0.05:
            return Note(f"{text}.")
    return f"{text}. Use another pattern, or fit this one without foi=, which keeps beta from going negative."
