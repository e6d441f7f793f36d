"""CGGTTS, the format in which time laboratories exchange their satellite tracks."""
