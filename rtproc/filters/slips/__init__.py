"""Finds cycle slips and receiver clock jumps."""
