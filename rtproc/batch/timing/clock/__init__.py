"""A receiver's clock by PPP over a whole span of data."""
