"""A GLONASS calibration session."""
