"""From the chance of being susceptible to what was measured. Each kind of measurement is one file."""
