"""Corrections to the broadcast data, and the observation model that joins them."""
