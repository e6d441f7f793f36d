"""SDCM-style messages for a real day: precise products less the broadcast ephemerides."""
