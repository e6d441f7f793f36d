"""A worldwide network of stations under real orbits, clocks and ionosphere."""
