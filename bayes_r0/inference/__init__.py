"""Sampling, maximum likelihood, diagnostics, comparison and saved fits."""
