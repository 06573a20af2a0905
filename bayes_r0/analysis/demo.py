"""A simulated analysis that needs no download."""

from importlib.resources import files
from pathlib import Path

from ..atomic import write_text
from ..errors import InputError

TRUE_R0 = 6.0
EXAMPLE = Path(str(files(__package__) / "example"))
DATA_FILES = ("simulated-sera.csv", "simulated-contacts.csv")


def demo(seed: int) -> str:
    """Simulate a survey whose R0 is known, fit it, and word the result."""
    import bayes_r0 as br

    from ..text import number

    contacts = br.read_contact_matrix(EXAMPLE / DATA_FILES[1], unit="per_person", rows="participant", reciprocal=True)
    design = br.Serology.design(range(1, 40), 50, age_is="completed")
    infection = br.Infection("a simulated infection", infectious_days=7, maternal_years=0.5)
    study, estimator = (br.Study(design, br.Population.stationary(5_000_000, 80), infection), br.ConstantQ(contacts))
    sera = br.simulate(estimator, study, {"q": estimator.q_for(TRUE_R0, study)}, seed=seed)
    fit = br.fit(estimator, study.with_serology(sera), seed=seed)
    estimate = br.Estimate.of(fit.r0_draws(), cautions=fit.warnings)
    return f"{fit}\n\nThese data are simulated. True R0: {number(TRUE_R0)}. Estimated R0: {estimate}"


def write_example(path: Path) -> list[Path]:
    """Write the commented spec, and beside it the simulated files that it reads. Nothing is overwritten."""
    if path.exists():
        raise InputError(f"{path} exists already, and was left as it is. Give another name.")
    sources = {path: "analysis.toml"} | {path.parent / name: name for name in DATA_FILES}
    new = [target for target in sources if not target.exists()]
    for target in new:
        write_text(target, (EXAMPLE / sources[target]).read_text("utf-8"))
    return new
