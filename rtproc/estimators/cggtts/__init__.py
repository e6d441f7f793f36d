"""CGGTTS tracks: the reference clock against each satellite, from 13 minutes of raw code."""
