"""Time, satellites, signals, geodesy, and the records that all other packages exchange."""
