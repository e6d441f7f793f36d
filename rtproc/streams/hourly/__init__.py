"""Finds hourly RINEX files in folders and fetches them from HTTPS archives."""
