"""The two loops in which sampling the diaries spends its time."""

import math

import numpy as np

from ..engine.kernel import kernel
from ..engine.linalg import add_transposed, multiply
from ..engine.views import matrix, vector
from ..transmission.sweeps import decay


@kernel("(m,k),(p,k),(p),(n)->(m)")
def patch_product(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(weights, columns, ends, x) -> B x, where the rows of B before ends[p] have their weights in columns[p].

    Between its knots a spline depends on the same few coefficients, so each patch is a small dense product.
    Only x has a gradient.
    """
    weights, columns, ends = matrix(values, layout, 0), matrix(values, layout, 1), vector(values, layout, 2)
    x, x_bar, local = vector(values, layout, 3), vector(adjoints, layout, 3), np.empty(weights.shape[1])
    for p in range(len(ends)):
        first, last = int(ends[p - 1]) if p else 0, int(ends[p])
        for k in range(len(local)):
            local[k] = 0.0 if backward else x[int(columns[p, k])]
        if backward:
            add_transposed(weights[first:last], vector(adjoints, layout, 4)[first:last], local)
            for k in range(len(local)):
                x_bar[int(columns[p, k])] += local[k]
        else:
            multiply(weights[first:last], local, vector(values, layout, 4)[first:last])


@kernel("(m),(m),(s,m),(s,m)->()")
def counts_log_likelihood(values: int, adjoints: int, layout: int, backward: int) -> None:
    """(η, y, scale, weight) -> Σ_c y_c η_c - Σ_s weight_sc log(1 + scale_sc exp η_c). Only η has a gradient.

    This is the negative binomial log-likelihood up to a constant. Each pair of classes c is reported from two sides s.
    """
    eta, observed = vector(values, layout, 0), vector(values, layout, 1)
    scale, weight, rate = matrix(values, layout, 2), matrix(values, layout, 3), np.empty(len(eta))
    for c in range(len(eta)):
        rate[c] = decay(-eta[c])[0]
    if not backward:
        total = 0.0
        for c in range(len(eta)):
            total += observed[c] * eta[c]
        for s in range(len(scale)):
            for c in range(len(eta)):
                total -= weight[s, c] * math.log(1.0 + scale[s, c] * rate[c]) if weight[s, c] else 0.0
        vector(values, layout, 4)[0] = total
        return
    eta_bar, cotangent = vector(adjoints, layout, 0), vector(adjoints, layout, 4)[0]
    for c in range(len(eta)):
        eta_bar[c] += cotangent * observed[c]
    for s in range(len(scale)):
        for c in range(len(eta)):
            eta_bar[c] -= cotangent * weight[s, c] * scale[s, c] * rate[c] / (1.0 + scale[s, c] * rate[c])
