"""The GREIS messages of Javad receivers."""
