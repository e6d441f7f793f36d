"""The `rtproc orbit` commands."""
