"""The `rtproc iono` commands."""
