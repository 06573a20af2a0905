"""The interpreter of tapes: one pass forward for values, one backward for the gradient.

An instruction is a row (code, count, output, a, b, c, active). It writes `count` consecutive
values from `output`; a, b and c are where its operands' addresses start in the index pool.
For a kernel, a and b are its address and its first row of the layouts. For a sum, c is the number of its terms.
SHIFT and SCALE are ADD and MUL whose second operand is not active.
`active` says that the result depends on a parameter, and so takes part in the backward pass.
"""

import math

from .jit import Array, Routine, call, helper, kept_apart, kept_small
from .views import doubles, grid, indices, integer_grid, integers

(
    COPY, ADD, MUL, SHIFT, SCALE, SCATTER, CUMSUM, SWITCH, KERNEL,
    SUB, DIV, POW, MAX, MIN, ABS, EXP, EXPM1, LOG, LOG1P, SQRT,
    SIGMOID, SOFTPLUS, GAMMALN, ERF, ERFC, COS, ARCCOS, TANH,
    LT, LE, EQ, NEQ,
) = range(32)  # fmt: skip
_UNBOUNDED = 2**40  # the length of a buffer in which only the tape's own addresses are used


@helper
def _digamma(x: float) -> float:
    shift = 0.0
    if not x > 0.0:
        if not x > math.floor(x):
            return math.nan
        x, shift = 1.0 - x, -math.pi / math.tan(math.pi * x)
    while x < 12.0:
        shift -= 1.0 / x
        x += 1.0
    t = 1.0 / (x * x)
    return shift + math.log(x) - 0.5 / x - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240 - t / 132))))


@helper
def _value(code: int, x: float, y: float) -> float:
    if code == SUB:
        return x - y
    if code == DIV:
        return x / y
    if code == POW:
        return x**y
    if code == MIN:
        return y if y < x or y != y else x
    if code == ABS:
        return abs(x)
    if code == EXPM1:
        return math.expm1(x)
    if code == LOG1P:
        return math.log1p(x)
    if code == SQRT:
        return math.sqrt(x)
    if code == SIGMOID:
        return 1.0 / (1.0 + math.exp(-x))
    if code == SOFTPLUS:
        return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))
    if code == GAMMALN:
        return math.lgamma(x)
    if code == ERF:
        return math.erf(x)
    if code == ERFC:
        return math.erfc(x)
    if code == COS:
        return math.cos(x)
    if code == ARCCOS:
        return math.acos(x)
    if code == TANH:
        return math.tanh(x)
    if code == LT:
        return 1.0 if x < y else 0.0
    if code == LE:
        return 1.0 if x <= y else 0.0
    if code == EQ:
        return 1.0 if x == y else 0.0
    return 1.0 if x != y else 0.0


@helper
def _slopes(code: int, x: float, y: float, out: float) -> tuple[float, float]:
    if code == SUB:
        return 1.0, -1.0
    if code == DIV:
        return 1.0 / y, -out / y
    if code == POW:
        return (y * x ** (y - 1.0) if y != 0.0 else 0.0), (out * math.log(x) if x > 0.0 else 0.0)
    if code == MIN:
        return (1.0, 0.0) if out == x else (0.0, 1.0)
    if code == ABS:
        return (1.0 if x > 0.0 else -1.0 if x < 0.0 else 0.0), 0.0
    if code == EXPM1:
        return math.exp(x), 0.0
    if code == LOG1P:
        return 1.0 / (1.0 + x), 0.0
    if code == SQRT:
        return 0.5 / out, 0.0
    if code == SIGMOID:
        return out / (1.0 + math.exp(x)), 0.0
    if code == SOFTPLUS:
        return 1.0 / (1.0 + math.exp(-x)), 0.0
    if code == GAMMALN:
        return _digamma(x), 0.0
    if code == ERF or code == ERFC:  # noqa: SIM109
        return (2.0 if code == ERF else -2.0) / math.sqrt(math.pi) * math.exp(-x * x), 0.0
    if code == COS:
        return -math.sin(x), 0.0
    if code == ARCCOS:
        return -1.0 / math.sqrt(1.0 - x * x), 0.0
    if code == TANH:
        return 1.0 - out * out, 0.0
    return 0.0, 0.0


@helper
def _forward(program: Array, pool: Array, layouts: int, values: int) -> None:
    kept_apart()
    kept_small()
    v = doubles(values, _UNBOUNDED)
    for k in range(len(program)):
        code, n = program[k, 0], program[k, 1]
        if code == KERNEL:
            call(program[k, 3], (values, 0, layouts + 32 * program[k, 4], 0))
            continue
        out, a, b = v[program[k, 2] :], pool[program[k, 3] :], pool[program[k, 4] :]
        if code == COPY:
            for i in range(n):
                out[i] = v[a[i]]
        elif code == ADD or code == SHIFT:  # noqa: SIM109
            for i in range(n):
                out[i] = v[a[i]] + v[b[i]]
        elif code == MUL or code == SCALE:  # noqa: SIM109
            for i in range(n):
                out[i] = v[a[i]] * v[b[i]]
        elif code == EXP:
            for i in range(n):
                out[i] = math.exp(v[a[i]])
        elif code == LOG:
            for i in range(n):
                out[i] = math.log(v[a[i]])
        elif code == MAX:
            for i in range(n):
                x, y = v[a[i]], v[b[i]]
                out[i] = y if y > x or y != y else x
        elif code == SCATTER and n == 1:
            total = 0.0
            for i in range(program[k, 5]):
                total += v[a[i]]
            out[0] = total
        elif code == SCATTER:
            for i in range(n):
                out[i] = 0.0
            for i in range(program[k, 5]):
                out[b[i]] += v[a[i]]
        elif code == CUMSUM:
            total = 0.0
            for i in range(n):
                total += v[a[i]]
                out[i] = total
        elif code == SWITCH:
            c = pool[program[k, 5] :]
            for i in range(n):
                out[i] = v[b[i]] if v[a[i]] != 0.0 else v[c[i]]
        else:
            for i in range(n):
                out[i] = _value(code, v[a[i]], v[b[i]])


@helper
def _backward(program: Array, pool: Array, layouts: int, values: int, adjoints: int) -> None:
    kept_apart()
    kept_small()
    v, g = doubles(values, _UNBOUNDED), doubles(adjoints, _UNBOUNDED)
    # A zero adjoint is skipped, so the branch that a switch did not take cannot spread a NaN.
    for k in range(len(program) - 1, -1, -1):
        code, n = program[k, 0], program[k, 1]
        if not program[k, 6]:
            continue
        if code == KERNEL:
            call(program[k, 3], (values, adjoints, layouts + 32 * program[k, 4], 1))
            continue
        out, bar = v[program[k, 2] :], g[program[k, 2] :]
        a, b = pool[program[k, 3] :], pool[program[k, 4] :]
        if code == COPY or code == SHIFT:  # noqa: SIM109
            for i in range(n):
                g[a[i]] += bar[i]
        elif code == SCALE:
            for i in range(n):
                g[a[i]] += bar[i] * v[b[i]] if bar[i] != 0.0 else 0.0
        elif code == EXP:
            for i in range(n):
                g[a[i]] += bar[i] * out[i] if bar[i] != 0.0 else 0.0
        elif code == LOG:
            for i in range(n):
                g[a[i]] += bar[i] / v[a[i]] if bar[i] != 0.0 else 0.0
        elif code == MAX:
            for i in range(n):
                g[a[i] if out[i] == v[a[i]] else b[i]] += bar[i]
        elif code == ADD:
            for i in range(n):
                g[a[i]] += bar[i]
                g[b[i]] += bar[i]
        elif code == MUL:
            for i in range(n):
                if bar[i] != 0.0:
                    g[a[i]] += bar[i] * v[b[i]]
                    g[b[i]] += bar[i] * v[a[i]]
        elif code == SCATTER:
            for i in range(program[k, 5]):
                g[a[i]] += bar[b[i]]
        elif code == CUMSUM:
            total = 0.0
            for i in range(n - 1, -1, -1):
                total += bar[i]
                g[a[i]] += total
        elif code == SWITCH:
            c = pool[program[k, 5] :]
            for i in range(n):
                g[b[i] if v[a[i]] != 0.0 else c[i]] += bar[i]
        else:
            for i in range(n):
                if bar[i] != 0.0:
                    by_x, by_y = _slopes(code, v[a[i]], v[b[i]], out[i])
                    g[a[i]] += bar[i] * by_x
                    g[b[i]] += bar[i] * by_y


@Routine
def run(tape: int, count: int, points: int, size: int, outputs: int, gradients: int) -> None:
    """Fill a row of `outputs` for each point and, unless `gradients` is 0, the first output's gradient.

    `tape` is the table that `Taped` keeps. The `count` points have `size` coordinates each.
    """
    t = integers(tape, 8)
    program, pool, results = integer_grid(t[0], t[1], 7), indices(t[2], _UNBOUNDED), integers(t[4], t[5])
    v, g = doubles(t[6], _UNBOUNDED), doubles(t[7], _UNBOUNDED)
    x, y, slopes = grid(points, count, size), grid(outputs, count, t[5]), grid(gradients, count, size)
    for p in range(count):
        for i in range(size):
            v[i] = x[p, i]
        _forward(program, pool, t[3], t[6])
        for i in range(len(results)):
            y[p, i] = v[results[i]]
        if gradients:
            # The adjoints of constants are never read, so they need no clearing.
            for i in range(size):
                g[i] = 0.0
            for k in range(len(program)):
                bar = g[program[k, 2] :]
                for i in range(program[k, 1] * program[k, 6]):
                    bar[i] = 0.0
            g[results[0]] = 1.0
            if math.isfinite(y[p, 0]):
                _backward(program, pool, t[3], t[6], t[7])
            for i in range(size):
                slopes[p, i] = g[i]
