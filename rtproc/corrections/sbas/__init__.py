"""SBAS L1 services, SDCM among them, after ICAO Annex 10 Volume I Appendix B."""
