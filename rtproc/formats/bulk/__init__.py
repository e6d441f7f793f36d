"""A quicker way through long RTCM and UBX files, for a conversion that needs no more."""
