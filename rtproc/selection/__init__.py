"""Decides which solution is published."""
