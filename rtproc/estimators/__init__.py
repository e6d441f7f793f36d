"""The estimators. Each reads the front end's tables, and keeps a state of its own."""
