"""Serology, populations and contacts, and their readers. Nothing here imports PyMC."""
