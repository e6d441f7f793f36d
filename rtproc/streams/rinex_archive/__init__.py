"""The RINEX archive: untouched observations and navigation data, in daily or hourly files."""
