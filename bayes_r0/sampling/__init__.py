"""Log densities, NUTS, the search for the maximum likelihood, and the evaluation of draws."""
