"""Draws and writes plain tables and views. It knows no result class."""
