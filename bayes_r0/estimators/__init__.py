"""One file for each estimator: priors, then transmission, then the shared likelihood."""
