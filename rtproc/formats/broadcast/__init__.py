"""Navigation messages as the satellites transmit them."""
