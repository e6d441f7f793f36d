"""Our figures beside RTKLIB's, from one run on one machine."""
