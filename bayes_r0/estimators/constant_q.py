"""Transmission in proportion to social contacts (Wallinga et al. 2006; Goeyvaerts et al. 2010)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..assembly.estimator import Estimator
from ..assembly.kit import Kit
from ..assembly.proportional import (
    Q_PRIOR_TEXT,
    check_contacts_argument,
    contact_breaks,
    proportional,
    with_adults_pooled,
)
from ..data.contact_matrix import Contacts
from ..data.study import DAYS_PER_YEAR, Study
from ..errors import check_number
from ..storage.records import stored
from ..transmission.susceptibility import Transmission


@stored("ConstantQ")
@dataclass(frozen=True, eq=False, repr=False)
class ConstantQ(Estimator):
    """β_ij = 365 q c_ij per year, where c_ij are the daily per-capita contacts of susceptible i with class j.

    With a dict of matrices, such as home, school and work, each has its own q.
    """

    contacts: Contacts | Mapping[str, Contacts]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_contacts_argument(self.contacts, several=True)

    def classes(self, study: Study) -> np.ndarray:
        return contact_breaks(self.contacts)

    def in_words(self) -> str:
        each = ", with a factor for each setting" * isinstance(self.contacts, Mapping)
        return f"Transmission was proportional to social contacts{each} (Wallinga et al. 2006; Goeyvaerts et al. 2010)."

    def transmission(self, kit: Kit) -> Transmission:
        return proportional(kit, self.contacts)

    def quicker(self, study: Study) -> list["ConstantQ"]:
        return with_adults_pooled(self, study)

    def default_priors(self) -> dict[str, str]:
        return {"q": Q_PRIOR_TEXT}

    def q_for(self, r0: float, study: Study, infection: str | None = None) -> float:
        """The q, the same for every matrix, that gives this R0: for `simulate`."""
        assembled = self.assemble(study)
        kit = assembled.kits[study.position(infection)]
        total = np.sum([matrix.mean for matrix in assembled.context.contacts], axis=0)
        return check_number("r0", r0, above=True) / kit.r0_of(DAYS_PER_YEAR * total)
