"""Makes CGGTTS tracks from the epochs that a chain takes."""
