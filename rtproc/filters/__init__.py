"""Stages that carry state along a satellite pass."""
