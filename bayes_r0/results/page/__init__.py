"""The report for a vaccination committee."""
