"""The binary logs of NovAtel OEM4 to OEM7 receivers."""
