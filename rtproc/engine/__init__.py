"""Epoch assembly and the chain: bytes in, epochs and events out. No I/O and no clock."""
