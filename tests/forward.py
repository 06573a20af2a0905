"""An age-structured epidemic, run forward in time. It shares no code with the package."""

import numpy as np


def run_to_equilibrium(beta, breaks, people, days, doses, *, same_children, waning, natural_waning=0.0, years=400):
    """The yearly infections in each year of age, in a rectangular population of `people` per year of age.

    Cohorts age in steps of a twentieth of a year. A person is susceptible (S), protected by the vaccine alone (V), by
    infection alone (R), or by both (B). The force of infection follows last step's infections with a lag, which damps
    the epidemic cycles and leaves the equilibrium as it is.
    """
    step = 0.05
    ages = (np.arange(round(breaks[-1] / step)) + 0.5) * step
    group, at_risk = np.searchsorted(breaks, ages) - 1, ages > breaks[0]
    keenness = (np.arange(10) + 0.5) / 10 if same_children else np.zeros(1)
    s = np.ones((len(keenness), len(ages)))
    v, r, b = np.zeros((3, *s.shape))
    foi = np.full(len(breaks) - 1, 0.05)
    for _ in range(round(years / step)):
        for age, coverage, efficacy in doses:
            k, take = round(age / step), efficacy * ((keenness < coverage) if same_children else coverage)
            v[:, k], b[:, k] = v[:, k] + take * s[:, k], b[:, k] + take * r[:, k]
            s[:, k], r[:, k] = s[:, k] * (1 - take), r[:, k] * (1 - take)
        infected = s * -np.expm1(-foi[group] * at_risk * step)
        lost, waned = waning * step, natural_waning * step
        s, v, r, b = (
            s - infected + lost * v + waned * r,
            v - lost * v + waned * b,
            r + infected - waned * r + lost * b,
            b - (lost + waned) * b,
        )
        yearly = infected.mean(axis=0) * people
        foi += 0.02 * (days / 365 * beta @ np.bincount(group[at_risk], yearly[at_risk]) - foi)
        s, v, r, b = (
            np.column_stack([np.full(len(x), born), x[:, :-1]]) for x, born in ((s, 1), (v, 0), (r, 0), (b, 0))
        )
    return np.bincount(ages.astype(int), yearly)
