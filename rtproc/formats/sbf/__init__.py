"""The Septentrio Binary Format."""
