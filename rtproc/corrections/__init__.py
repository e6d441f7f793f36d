"""All that does not depend on a receiver: a provider for each service, biases and antennas."""
