"""Evaluates PyTensor graphs and their gradients with code that is compiled once for all models."""
