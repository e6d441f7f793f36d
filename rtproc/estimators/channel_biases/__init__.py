"""GLONASS inter-channel code biases: estimated live, or applied from a calibration."""
