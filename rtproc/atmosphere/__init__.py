"""Troposphere and ionosphere models."""
