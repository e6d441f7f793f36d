"""The steps of the six-hourly orbit cycle: its folder, its child process and its products."""
