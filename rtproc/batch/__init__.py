"""Jobs over whole files or networks: calibration, repair, ionosphere and orbits."""
