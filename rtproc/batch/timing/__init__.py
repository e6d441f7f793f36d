"""A clock over a whole span of data, and its comparison with another."""
