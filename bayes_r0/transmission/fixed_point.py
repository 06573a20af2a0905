"""The map F_i(λ) = row_i Σ_j rates_ij column_j Ψ_j(λ), whose fixed point is the equilibrium, and its adjoint.

Its `System` is the arguments of the kernel of `transmission.equilibrium`, with the addresses of the map and of a sweep.
"""

import numpy as np

from ..engine.jit import Array, Routine, call, helper
from ..engine.linalg import add_transposed, multiply
from ..engine.views import doubles, grid, matrix, vector
from .sweeps import COMPLETE, FORWARD, HAZARD, HAZARD_BAR, PSI, PSI_BAR

# The addresses of `system_map`, a sweep, the kernel's values, adjoints and layout, and the memory that they use:
# Ψ by class, a spare by class, and then the sweep's own.
System = tuple[int, int, int, int, int, int]
RATES, ROW, COLUMN, STEPS, FOI = range(6, 11)
MIX = COMPLETE + 1


@Routine
def system_map(
    sweep: int, values: int, adjoints: int, layout: int, work: int, mode: int, given: int, found: int
) -> None:
    """FORWARD finds F(given), and MIX finds F for the Ψ in memory. The others find given @ dF/dλ at the last λ."""
    rates, row, column = matrix(values, layout, RATES), vector(values, layout, ROW), vector(values, layout, COLUMN)
    steps, size = matrix(values, layout, STEPS), len(row)
    years, parent, density = steps[0], steps[1], steps[2]
    x, out, psi, spare = doubles(given, size), doubles(found, size), doubles(work, size), doubles(work + 8 * size, size)
    by_step, arguments = grid(work + 16 * size, 4, len(years)), (values, adjoints, layout, work + 16 * size, mode)
    # Where each class is one step, the loops need no index and so vectorise.
    whole = len(years) == size
    if mode == FORWARD:
        for s in range(len(years)):
            by_step[HAZARD, s] = x[s if whole else int(parent[s])] * years[s]
        call(sweep, arguments)
        _pool(by_step[PSI], density, parent, psi)
    if mode == FORWARD or mode == MIX:  # noqa: SIM109
        for j in range(size):
            spare[j] = column[j] * psi[j]
        multiply(rates, spare, out)
        for i in range(size):
            out[i] *= row[i]
        return
    for i in range(size):
        out[i], spare[i] = x[i] * row[i], 0.0
    add_transposed(rates, out, spare)
    for s in range(len(years)):
        j = s if whole else int(parent[s])
        by_step[PSI_BAR, s] = spare[j] * column[j] * density[s]
    call(sweep, arguments)
    _pool(by_step[HAZARD_BAR], years, parent, out)


@helper
def _pool(by_step: Array, weight: Array, parent: Array, out: Array) -> None:
    """Each class's weighted sum over its steps, which lie in order."""
    if len(by_step) == len(out):
        for s in range(len(out)):
            out[s] = by_step[s] * weight[s]
        return
    total = 0.0
    for s in range(len(by_step)):
        total = by_step[s] * weight[s] + (total if s and parent[s] == parent[s - 1] else 0.0)
        out[int(parent[s])] = total


@helper
def apply(system: System, mode: int, given: Array, found: Array) -> None:
    """`system_map` on arrays."""
    routine, sweep, values, adjoints, layout, work = system
    call(
        routine, (sweep, values, adjoints, layout, work, mode, np.int64(given.ctypes.data), np.int64(found.ctypes.data))
    )
