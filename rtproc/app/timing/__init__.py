"""The `rtproc time` commands, for a laboratory with a clock."""
