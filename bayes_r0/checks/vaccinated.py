"""The warning `vaccinated`: immunity that is high from early childhood, and then hardly rises."""

import numpy as np

from ..data.serology import MISSING, NEGATIVE
from ..data.study import Study
from ..errors import Caution

LEAST_SERA, LEAST_NEGATIVES = 50, 2
OLDEST_START, LEAST_SPAN = 10.0, 15.0  # years
MOST_SUSCEPTIBLE, LEAST_SLOWING = 0.15, 6.0


def check_vaccinated(study: Study, position: int) -> list[Caution]:
    """Compares the force of infection that the youngest sera imply with that between them and the oldest fifth."""
    sera, infection = study.serology, study.infections[position]
    ages = (sera.lower + np.minimum(sera.upper, study.population.top)) / 2 - infection.maternal_years
    people, negative = (
        sera.weighted_count * (sera.results[:, position] != MISSING),
        sera.results[:, position] == NEGATIVE,
    )
    if people.sum() < 4 * LEAST_SERA:
        return []
    first, last = np.quantile(ages, [LEAST_SERA / people.sum(), 0.8], weights=people, method="inverted_cdf")
    ends = [people * (ages <= first), people * (ages >= last)]
    (young, old), (early, late) = ([np.average(x, weights=end) for end in ends] for x in (ages, negative))
    if not (0 < young < OLDEST_START and old - young > LEAST_SPAN and ends[1] @ negative >= LEAST_NEGATIVES - 1e-9):
        return []
    if early > MOST_SUSCEPTIBLE:
        return []
    if early > late and -np.log(early) / young < LEAST_SLOWING * np.log(early / late) / (old - young):
        return []
    text = (
        f"The sera for {infection.name} look like those of a vaccinated population: {1 - early:.0%} are positive by"
        f" about age {young + infection.maternal_years:.0f}, yet {late:.1%} are negative at about"
        f" {old + infection.maternal_years:.0f}. If people were vaccinated, R0 cannot be estimated from these sera; use"
        " the Immunity model instead. If nobody was, add sera from younger children, and check the test's sensitivity."
    )
    return [Caution(text, "vaccinated")]
