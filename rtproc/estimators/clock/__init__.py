"""The receiver's clock: its model, its stability, and whether it can be trusted."""
