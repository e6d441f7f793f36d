"""Two time laboratories with known clocks and delays, under a sky that needs no real file."""
