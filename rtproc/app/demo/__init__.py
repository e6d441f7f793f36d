"""`rtproc demo`."""
