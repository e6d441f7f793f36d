"""Jobs over whole sessions."""
