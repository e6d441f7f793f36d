"""A time link: the clock of one laboratory less that of another."""
