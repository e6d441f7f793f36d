"""Stands in for a dual-frequency GPS and GLONASS receiver, its clock, and the sky."""
