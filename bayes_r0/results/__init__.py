"""Fits, comparisons and what follows from them, with what each one shows."""
