"""The scale on which NUTS moves a rate that the data constrain only through sums."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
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
