"""A simulated analysis that needs no download."""

from ..data.population import Population
from ..data.serology import Serology
from ..data.study import Infection, Study
from ..estimators.constant_q import ConstantQ
from ..readers.matrix import read_contact_matrix
from ..results.estimate import Estimate
from ..text import number
from ..workflows.fitting import fit
from ..workflows.simulation import simulate
from .example_files import DATA_FILES, EXAMPLE

TRUE_R0 = 6.0


def demo(seed: int) -> str:
    """Simulate a survey whose R0 is known, fit it, and word the result."""
    contacts = read_contact_matrix(EXAMPLE / DATA_FILES[1], unit="per_person", rows="participant", reciprocal=True)
    design = Serology.design(range(1, 40), 50, age_is="completed")
    infection = Infection("a simulated infection", infectious_days=7, maternal_years=0.5)
    study, estimator = (Study(design, Population.stationary(5_000_000, 80), infection), ConstantQ(contacts))
    sera = simulate(estimator, study, {"q": estimator.q_for(TRUE_R0, study)}, seed=seed)
    result = fit(estimator, study.with_serology(sera), seed=seed)
    estimate = Estimate.of(result.r0_draws(), cautions=result.warnings)
    return f"{result}\n\nThese data are simulated. True R0: {number(TRUE_R0)}. Estimated R0: {estimate}"
