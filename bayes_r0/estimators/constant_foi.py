"""One force of infection at all ages."""

from dataclasses import dataclass

from ..assembly.foi import RATE_PRIOR, Foi
from ..assembly.kit import Kit
from ..storage.records import stored
from ..transmission.susceptibility import Cumulative


@stored("ConstantFoi")
@dataclass(frozen=True, eq=False, repr=False)
class ConstantFoi(Foi):
    """λ(a) = rate, per year."""

    def default_priors(self) -> dict[str, str]:
        return {"rate": str(RATE_PRIOR)}

    def in_words(self) -> str:
        return "The force of infection was the same at every age."

    def hazard(self, kit: Kit) -> Cumulative:
        rate = kit.parameter("rate", RATE_PRIOR, start=kit.crude_foi())
        return lambda ages: rate * (ages - kit.start)
