import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import finite_differences
from scipy import optimize

import bayes_r0 as br
from bayes_r0.transmission.eigen import dominant_eigenvalue, left_eigenvector
from bayes_r0.transmission.equilibrium import equilibrium, solve

DURATION = 7 / 365
PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)


def image(foi, beta, sizes, widths):
    infected = -np.diff(np.exp(-np.r_[0, np.cumsum(foi * widths)]))
    return DURATION * beta @ (sizes / widths * infected)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def random_system(rng, r0, classes):
    widths, sizes = rng.uniform(0.5, 12, classes), rng.uniform(1e4, 1e6, classes)
    beta = rng.lognormal(0, 1.5, (classes, classes))
    return beta * r0 / radius(DURATION * sizes[:, None] * beta), sizes, widths


@pytest.mark.parametrize("r0", [1.01, 1.2, 3, 15, 200])
def test_homogeneous_mixing_has_its_closed_form(r0):
    widths = np.array([1.0, 4, 15, 60])
    exact = optimize.brentq(lambda x: r0 * -np.expm1(-80 * x) - 80 * x, 1e-7, 10, xtol=1e-15)
    assert solve(np.full((4, 4), r0 / DURATION / 8e5), 1e4 * widths, widths, DURATION) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("r0", [1.01, 1.5, 8, 50, 200])
def test_random_systems_reach_a_positive_fixed_point(r0):
    rng = np.random.default_rng(1)
    for classes in rng.integers(1, 40, 40):
        system = random_system(rng, r0, classes)
        foi = solve(*system, DURATION)
        assert foi.min() > 0
        assert image(foi, *system) == pytest.approx(foi, rel=1e-7)


@pytest.mark.parametrize("r0", [0.01, 0.5, 0.99])
def test_no_infection_below_the_threshold(r0):
    rng = np.random.default_rng(2)
    for classes in rng.integers(1, 20, 20):
        assert not solve(*random_system(rng, r0, classes), DURATION).any()


def test_each_block_of_a_reducible_matrix_has_its_own_threshold():
    rng = np.random.default_rng(3)
    for _ in range(100):
        widths, own = rng.uniform(1, 20, 6), rng.lognormal(1, 1.5, 6)
        expected, left = [], 1.0
        for r, width in zip(own, widths, strict=True):
            hazard = 0 if r * left <= 1 else optimize.brentq(lambda h, k=r * left: -k * np.expm1(-h) - h, 1e-9, 1e5)
            expected.append(hazard / width)
            left *= np.exp(-hazard)
        assert solve(np.diag(own / DURATION / 1e5), np.full(6, 1e5), widths, DURATION) == pytest.approx(
            expected, rel=1e-6, abs=1e-10
        )


def test_failure_is_never_an_answer():
    with pytest.raises(br.ConvergenceError):
        solve([[np.nan]], [1e5], [80], DURATION)
    assert np.isnan(dominant_eigenvalue.evaluate(np.array([[0.0, -1], [1, 0]])))


@pytest.mark.parametrize("r0", [1.05, 6, 60])
def test_the_ops_gradients_match_finite_differences(r0):
    beta, sizes, widths = random_system(np.random.default_rng(4), r0, 4)
    x = pt.dvector(shape=(16,))
    rates = pt.exp(x).reshape((4, 4)) * beta
    for output in (
        pt.log(equilibrium(rates, sizes, widths, DURATION)) @ np.arange(1.0, 5),
        dominant_eigenvalue(rates * 1e4),
    ):
        both = pytensor.function([x], [output, pytensor.grad(output, x)], mode=PYTHON)
        expected = finite_differences(lambda z, f=both: f(z)[0], np.zeros(16), 1e-4)
        assert both(np.zeros(16))[1] == pytest.approx(expected, rel=1e-4, abs=1e-5 * np.abs(expected).max())


def test_the_dominant_eigenvalue_matches_lapack():
    rng = np.random.default_rng(5)
    for size in rng.integers(1, 30, 60):
        full = rng.lognormal(0, 1, (size, size))
        for matrix in (
            full,
            np.diag(np.diag(full)),
            np.triu(full),
            full * (rng.random(full.shape) < 0.4) + 0.1 * np.eye(size),
        ):
            assert dominant_eigenvalue.evaluate(matrix) == pytest.approx(radius(matrix), rel=1e-6)
        left = left_eigenvector.evaluate(full)
        assert left @ full == pytest.approx(radius(full) * left, rel=1e-7)
    assert dominant_eigenvalue.evaluate(np.array([[0.0, 4], [1, 0]])) == pytest.approx(2)
