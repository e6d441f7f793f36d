"""Evidence of jamming and spoofing."""
