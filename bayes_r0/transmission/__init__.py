"""The mathematics of endemic transmission, as PyTensor functions."""
