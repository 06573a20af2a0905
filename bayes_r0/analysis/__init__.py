"""Whole analyses described in TOML: reading a spec, and running it to a report."""
