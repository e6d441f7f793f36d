"""The commands that examine one receiver: `probe`, `calibrate`, `survey` and `repair`."""
