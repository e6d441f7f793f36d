"""`rtproc run` and `check`, and the job that every command on a station's sources runs."""
