"""RTCM 10403 (version 3) messages."""
