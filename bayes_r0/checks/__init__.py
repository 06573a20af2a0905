"""Whether a fit can be trusted: convergence, misfit, the prior, the assumptions, and prediction."""
