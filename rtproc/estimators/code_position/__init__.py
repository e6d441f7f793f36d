"""Single point positioning from smoothed code, with RAIM and protection levels."""
