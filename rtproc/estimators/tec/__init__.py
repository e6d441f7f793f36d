"""Total electron content from two bands, with the code biases that it needs."""
