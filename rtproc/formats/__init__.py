"""Bytes to records and back, one module or subpackage per format."""
