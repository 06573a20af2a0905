"""Model C3 as one would write it without this package: with `pytensor.scan`, and with NumPy and SciPy."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy import optimize

import bayes_r0 as br

TOLERANCE = 1e-8


@dataclass(frozen=True)
class Plain:
    """λ = q · rates @ (the share infected in each class). `exposure` is each person's years in each class."""

    rates: np.ndarray
    widths: np.ndarray
    exposure: np.ndarray
    positive: np.ndarray
    r0_per_q: float

    @classmethod
    def of(cls, contacts: br.ContactMatrix, study: br.Study) -> "Plain":
        breaks, sera = np.r_[0.5, 1:81], study.serology
        widths, ages = np.diff(breaks), np.repeat(sera.lower, sera.count)
        rates = 7 * contacts.values[:80, :80] * study.population.size / 80
        exposure = np.clip(ages[:, None] - breaks[:-1], 0, widths)
        return cls(
            rates,
            widths,
            exposure,
            np.repeat(sera.results[:, 0], sera.count),
            np.linalg.eigvals(rates * widths).real.max(),
        )

    def solve(self, q: float) -> tuple[np.ndarray, int]:
        """The equilibrium by plain iteration, and the steps that it took."""
        foi = np.full(len(self.widths), 0.1)
        for step in range(1, 2000):
            last, foi = foi, q * self.rates @ -np.diff(np.exp(-np.cumsum(foi * self.widths)), prepend=1.0)
            if np.abs(foi - last).max() < TOLERANCE:
                return foi, step
        raise RuntimeError("The iteration did not converge.")

    def ml(self, rows: np.ndarray) -> float:
        exposure, positive = self.exposure[rows], self.positive[rows] == 1

        def loss(log_q: float) -> float:
            hazard = exposure @ self.solve(np.exp(log_q))[0]
            return hazard[~positive].sum() - np.log(-np.expm1(-hazard[positive])).sum()

        return float(np.exp(optimize.minimize_scalar(loss, bounds=(-3, 0), method="bounded").x))


def bootstrap(plain: Plain, timed: int = 200) -> dict[str, float]:
    """The seconds for 1,000 replicates, scaled from `timed` of them."""
    rng, people, began = np.random.default_rng(1), len(plain.positive), perf_counter()
    for _ in range(timed):
        plain.ml(rng.integers(people, size=people))
    return {
        "seconds": (perf_counter() - began) * 1000 / timed,
        "timed": timed,
        "r0": plain.ml(np.arange(people)) * plain.r0_per_q,
    }


def scan(plain: Plain) -> dict[str, float]:
    """The same prior, sampler and settings. It iterates only as often as the tolerance needs at the ML fit."""
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    from bayes_r0.compat import convergence
    from bayes_r0.sampling.nuts import Sampler

    best = plain.ml(np.arange(len(plain.positive)))
    steps = plain.solve(best)[1]

    def step(foi: Any, q: Any) -> Any:
        left = pt.concatenate([np.ones(1), pt.exp(-pt.cumsum(foi * plain.widths))])
        return q * pt.dot(plain.rates, left[:-1] - left[1:])

    began = perf_counter()
    with pm.Model() as model:
        q = pm.LogNormal("q", np.log(5 / plain.r0_per_q), 1.25, initval=best)
        start = pt.as_tensor(np.full(len(plain.widths), 0.1))
        foi = pytensor.scan(step, outputs_info=start, non_sequences=q, n_steps=steps, return_updates=False)[-1]
        pm.Bernoulli("sera", 1 - pt.exp(-pt.dot(plain.exposure, foi)), observed=plain.positive)
    compiled, sampler, runs = nutpie.compile_pymc_model(model, backend="numba"), Sampler(), []
    compiling = perf_counter() - began
    for seed in (1, 2, 3):
        began = perf_counter()
        trace = nutpie.sample(
            compiled,
            draws=sampler.draws,
            tune=sampler.tune,
            chains=sampler.chains,
            cores=sampler.threads,
            target_accept=sampler.target_accept,
            seed=seed,
            progress_bar=False,
        )
        seconds, r0 = perf_counter() - began, trace.posterior["q"].values * plain.r0_per_q
        runs.append((seconds, convergence(r0)[1] / seconds, np.median(r0)))
    return dict(zip(("sampling", "ess_per_second", "r0"), np.median(runs, axis=0).tolist(), strict=True)) | {
        "compile": compiling,
        "steps": steps,
    }
