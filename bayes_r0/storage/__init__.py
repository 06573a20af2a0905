"""Registered records, written to files and read back. It knows no result class."""
