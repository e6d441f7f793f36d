"""A daemon through a simulated week of faults, in an order that one seed decides."""
