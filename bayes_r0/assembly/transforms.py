"""Scales for positive parameters on which NUTS moves more easily than on the log scale."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import log, logodds
from pymc.logprob.transforms import Transform

from ..engine.kernel import Tensor

KNEE = 0.3  # of the prior's median


class Softplus(Transform):
    """x = knee · log(1 + exp z): logarithmic below the knee, and linear above it. The prior is unchanged.

    Sera fix sums of rates, such as a cumulative hazard. On the log scale such a sum is a narrow, curved ridge on
    which the sampler diverges; here the ridge is nearly straight, yet a rate can still approach zero.
    """

    name = "softplus"

    def __init__(self, knee: Any) -> None:
        self.knee = np.asarray(knee, float)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.knee * pt.softplus(value)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scaled = value / self.knee
        return scaled + pt.log(-pt.expm1(-scaled))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return np.log(self.knee) - pt.softplus(-value)


class NearOne(Transform):
    """A test's accuracy, as exp(-knee · log(1 + exp z)). The prior is unchanged.

    False results are counted much as a rate is, so on the log-odds scale the likelihood ends in a wall on which the
    sampler diverges. Here the error rate is linear above the knee, and can still approach zero.
    """

    name = "nearone"

    def __init__(self, knee: float) -> None:
        self.error = Softplus(knee)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(-self.error.backward(value))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.error.forward(-pt.log(value))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.error.log_jac_det(value) - self.error.backward(value)


class Bridge(Transform):
    """log(x / middle) = z + tanh(2z): the log scale, but crossed three times as fast near `middle`.

    Where the posterior has a mode on each side, this fills the valley between them. The prior is unchanged.
    """

    name = "bridge"

    def __init__(self, middle: float) -> None:
        self.middle = middle

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.middle * pt.exp(value + pt.tanh(2.0 * value))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        target = pt.log(value / self.middle)
        z = target / 3.0
        for _ in range(8):  # Newton's steps approach the root from one side
            bend = pt.tanh(2.0 * z)
            z = z - (z + bend - target) / (3.0 - 2.0 * bend**2)
        return z

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        bend = pt.tanh(2.0 * value)
        return np.log(self.middle) + value + bend + pt.log(3.0 - 2.0 * bend**2)


class Whole(Transform):
    """A scale for each element, applied to a vector that has one joint prior."""

    ndim_supp = 1

    def __init__(self, each: Any) -> None:
        self.each, self.name = each, each.name

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.each.backward(value, *inputs)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.each.forward(value, *inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.each.log_jac_det(value, *inputs).sum(axis=-1)


def on_log_scale(transform: Any) -> Any:
    """The plain log scale in place of one of these; any other transform as it is."""
    if isinstance(transform, Whole):
        return Whole(log)
    if isinstance(transform, NearOne):
        return logodds
    return log if isinstance(transform, Softplus | Bridge) else transform
