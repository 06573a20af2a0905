"""The eigenfunction method (Farrington, Unkel and Anaya-Izquierdo, equations 7 and 10)."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..assembly.foi import Foi, OnFoi
from ..assembly.kit import Kit
from ..assembly.proportional import check_contacts_argument
from ..data.age_classes import merged
from ..data.contact_matrix import Contacts
from ..data.study import Study
from ..storage.records import stored
from ..transmission.eigen import dominant_eigenvalue, left_eigenvector
from ..transmission.susceptibility import Transmission
from .piecewise_foi import PiecewiseFoi


@stored("Eigenfunction")
@dataclass(frozen=True, eq=False, repr=False)
class Eigenfunction(OnFoi):
    """R0 = Σ l_j (1 + γ_j) N_j λ_j / Σ l_j (N_j / w_j) Ψ_j, from a fitted force of infection `foi`.

    l is the leading left eigenvector of N_i (1 + γ_i) c_ij, which is all that the contacts supply.
    `beyond` is λ past the oldest serum: "constant", "zero", "extrapolate", or a number per year.

    By default the rates of a `PiecewiseFoi` follow a random walk here, so that each is expected to be near the one
    before. Sera say little about adults' rates, and independent priors on many of them would pull R0 up.
    """

    contacts: Contacts
    foi: Foi = field(default_factory=PiecewiseFoi)
    beyond: str | float = "constant"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_contacts_argument(self.contacts)

    def default_priors(self) -> dict[str, str]:
        linked = isinstance(self.foi, PiecewiseFoi)
        return {
            name: text + " at first, then a random walk" * linked for name, text in super().default_priors().items()
        }

    def classes(self, study: Study) -> np.ndarray:
        top = min(self.contacts.breaks[-1], study.population.top)
        return merged(self.foi.classes(study), self.contacts.breaks, low=0.0, high=top)

    def in_words(self) -> str:
        return (
            f"{self.foi.in_words()} R0 was derived from it and the social contacts by the eigenfunction method"
            " (Farrington, Unkel and Anaya-Izquierdo)."
        )

    def transmission(self, kit: Kit) -> Transmission:
        contacts = kit.slot(self.contacts).variable * kit.active.astype(float)
        kit.linked_rates = kit.context.variant.equations > 1
        transmission = self.foi.extended(kit, self.beyond)
        weighted = (kit.sizes * (1.0 + kit.variance))[:, None] * contacts
        left = left_eigenvector(weighted) * (kit.sizes / np.diff(kit.breaks))
        r0 = (left * (1.0 + kit.variance) * transmission.hazard).sum() / (
            left * kit.infectivity(transmission.hazard)
        ).sum()
        scale = r0 / dominant_eigenvalue(weighted)
        return replace(transmission, r0=r0, next_generation=weighted * scale, rates=contacts * scale)
