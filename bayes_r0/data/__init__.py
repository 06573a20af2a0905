"""The records that describe a study, with no PyMC and no parsing."""
