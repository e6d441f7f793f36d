"""What the commands write to the terminal and the log."""
