"""The kernel compiler and general numerical methods."""
