"""How R0 moves when an assumption is changed, found from the posterior's mode and with no new sampling.

The mode is used even for an ML fit: the maximum likelihood can run far along a ridge that the sera leave open.
"""

from typing import Any

import numpy as np

from ..assembly.assembled import AssembledModel
from ..assembly.context import Variant
from ..assembly.estimator import Estimator
from ..engine.function import Function
from ..engine.jit import Array
from ..engine.kernel import Tensor
from ..sampling.density import Density, density_of
from ..sampling.draws import at_draws
from ..sampling.search import climb, highest_mode

NOTABLE_MOVE, LARGE_MOVE = 1.05, 1.25


def fold(a: Any, b: Any) -> Any:
    """The factor between two values of R0, whichever is the greater."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.maximum(a / b, b / a), nan=1.0)


class Refits:
    """A model at its mode. `r0` has each infection's estimate, and `intervals` their 95% intervals, if any."""

    def __init__(
        self,
        estimator: Estimator,
        assembled: AssembledModel,
        density: Density,
        r0: Array,
        intervals: Array | None = None,
    ) -> None:
        self.estimator, self.assembled, self.density, self.r0, self.intervals = (
            estimator,
            assembled,
            density,
            r0,
            intervals,
        )
        self._spread, self._variants = density.spread(), dict[Variant, Array]()
        self.mode, self.height = highest_mode(density.log_posterior, density.start, self._spread)
        self.values = dict(zip(density.result_names, density.results(self.mode[None]), strict=True))

    def climb(self, log_posterior: Function, start: Array) -> tuple[Array, float]:
        return climb(log_posterior.value_and_gradient, start, self._spread, steps=200, tolerance=1e-9)

    def at_mode(self, graph: Tensor) -> Array:
        return at_draws(self.assembled, [graph], self.values)[0][0]

    def moved(self, point: Array, density: Density | None = None) -> Array:
        """The estimates of R0, moved by the factor by which R0 at `point` differs from R0 at the mode."""
        density = density or self.density
        return self.r0 * np.ravel(density.results(point[None])[density.result_names.index("R0")] / self.values["R0"])

    def under(self, **changes: Any) -> Array:
        """Each infection's R0 in a `Variant` of the model."""
        variant = Variant(design_effect=self.assembled.design_effect, **changes)
        if variant not in self._variants:
            other = self.estimator.assemble(self.assembled.study, variant)
            density = density_of(other, evaluator=self.density.evaluator)
            self._variants[variant] = self.moved(self.climb(density.log_posterior, self.mode)[0], density)
        return self._variants[variant]

    def matters(self, position: int, others: Any) -> bool:
        """Whether any of these values of R0 is far from the estimate, and outside its interval too."""
        others = np.ravel(others)
        low, high = (np.inf, 0.0) if self.intervals is None else self.intervals[position]
        return bool(np.any((fold(others, self.r0[position]) > LARGE_MOVE) & ((others < low) | (others > high))))
