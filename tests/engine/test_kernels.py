"""Each small kernel against NumPy, and its gradient against finite differences."""

import numpy as np
import pytensor.tensor as pt
import pytest
from helpers import finite_differences
from scipy import stats

from bayes_r0.assembly.transforms import NearOne
from bayes_r0.contacts.kernels import counts_log_likelihood, patch_product
from bayes_r0.engine import machine
from bayes_r0.engine.function import function
from bayes_r0.engine.linalg import matvec, scaled_blocks
from bayes_r0.engine.tape import Tape


def check(graph, expected, size):
    """A weighted sum of `graph(x)` has the value and gradient of that of `expected(x)`."""
    rng, x = np.random.default_rng(size), pt.dvector()
    point = rng.uniform(0.2, 1, size)
    weights = rng.normal(size=np.shape(expected(point)))
    value, gradient = function({x: (size,)}, [(graph(x) * weights).sum()], gradient=True).value_and_gradient(point)
    assert value == pytest.approx(np.sum(expected(point) * weights), rel=1e-11)
    slopes = finite_differences(lambda y: np.sum(expected(y) * weights), point)
    assert gradient == pytest.approx(slopes, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 5, 7])
def test_a_product_of_any_number_of_rows(rows):
    def parts(x):
        return x[3:].reshape((rows, 3)), x[:3]

    check(lambda x: matvec(*parts(x)), lambda x: np.dot(*parts(x)), 3 * rows + 3)


def test_scaled_blocks():
    block = np.array([0, 0, 1, 2, 2])

    def parts(x):
        return x[:25].reshape((5, 5)), x[25:].reshape((3, 3))

    check(lambda x: scaled_blocks(*parts(x), block), lambda x: parts(x)[0] * parts(x)[1][np.ix_(block, block)], 34)


def test_a_long_product_and_square():
    spread = np.arange(2500) % 5

    def formula(x):
        a, b = x[spread] + np.linspace(0, 1, 2500), x[::-1][spread] + 0.5
        return a * b + a * a

    check(formula, formula, 5)


def test_patches_of_a_spline():
    weights, columns = np.random.default_rng(0).normal(size=(6, 3)), np.array([[0, 1, 1], [4, 2, 3]])
    by_row = np.repeat(columns, [5, 1], axis=0)
    check(lambda x: patch_product(weights, columns, [5, 6], x), lambda x: (weights * x[by_row]).sum(axis=1), 5)


def test_the_diaries_likelihood_is_negative_binomial():
    y, sizes, k = np.array([[3.0, 0, 7], [1, 2, 0]]), np.array([[2.0], [5.0]]) * np.ones(3), 1.7

    def exact(x):
        return stats.nbinom.logpmf(y, k, k / (k + sizes * np.exp(x))).sum()

    arguments = y.sum(axis=0), sizes / k, y + k
    constant = exact(np.zeros(3)) - counts_log_likelihood.evaluate(np.zeros(3), *arguments)
    check(lambda x: counts_log_likelihood(x, *arguments) + constant, exact, 3)


def test_the_scale_for_an_accuracy_is_invertible_and_has_its_jacobian():
    scale, z = NearOne(0.006), pt.dscalar()
    points = np.array([[-12.0], [-1.0], [0.5], [40.0]])
    accuracy, slopes = function({z: ()}, [scale.backward(z)], gradient=True).gradients(points)
    again, log_slopes = function({z: ()}, [scale.forward(scale.backward(z)), scale.log_jac_det(z)])(points)
    assert np.all((accuracy > 0) & (accuracy < 1)) and again == pytest.approx(points[:, 0], rel=1e-6)
    assert log_slopes == pytest.approx(np.log(-slopes[:, 0]))


def test_the_tape_does_nothing_twice_and_joins_linear_maps():
    rng = np.random.default_rng(0)
    tall, square = rng.normal(size=(9, 2)), rng.normal(size=(8, 8))

    def graph(x):
        return pt.exp(matvec(square, matvec(tall, x)[1:]) * 1.0 - 0.0) / pt.exp(x[0]) + pt.exp(x[0])

    check(graph, lambda x: np.exp(square @ (tall @ x)[1:] - x[0]) + np.exp(x[0]), 2)
    tape, x = Tape(), pt.dvector()
    tape.translate([graph(x)], {x: tape.allocate((2,), True)})
    assert sorted(row[0] for row in tape.instructions) == sorted(
        [machine.KERNEL, machine.EXP] * 2 + [machine.DIV, machine.ADD]
    )
    assert (8, 8) not in [tuple(row[1:3]) for row in tape.layouts]
