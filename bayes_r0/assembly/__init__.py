"""What estimators are built with, and the assembly of their PyMC models."""
