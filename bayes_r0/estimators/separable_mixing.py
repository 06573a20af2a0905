"""R0 from the force of infection, where mixing is proportionate. It needs no contact data."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..assembly.foi import Foi, OnFoi
from ..assembly.kit import Kit
from ..storage.records import stored
from ..transmission.susceptibility import Transmission
from .piecewise_foi import PiecewiseFoi


@stored("SeparableMixing")
@dataclass(frozen=True, eq=False, repr=False)
class SeparableMixing(OnFoi):
    """R0 = ∫λ² N da / ∫λ² S N da, where N is the population by age.

    This holds if β(a, a') = f(a) f(a'). `beyond` is λ past the oldest serum, as for `Eigenfunction`.
    """

    foi: Foi = field(default_factory=PiecewiseFoi)
    beyond: str | float = "constant"

    def in_words(self) -> str:
        return f"{self.baseline().in_words()} R0 was derived from it under proportionate mixing between ages."

    def transmission(self, kit: Kit) -> Transmission:
        transmission = self.foi.extended(kit, self.beyond)
        rates = transmission.hazard / np.diff(kit.breaks)
        mixing = (rates * kit.infectivity(transmission.hazard) * (kit.sizes / np.diff(kit.breaks))).sum()
        next_generation = (kit.sizes * rates)[:, None] * rates / mixing
        return replace(transmission, r0=(kit.sizes * rates**2).sum() / mixing, next_generation=next_generation)
