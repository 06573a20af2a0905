"""The analyses that users call: fitting, batches, simulation and calibration."""
