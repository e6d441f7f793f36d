"""Code biases and ionosphere maps: estimating, comparing and drawing them."""
