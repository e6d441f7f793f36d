"""The `rtproc orbit` commands. What is slow to import is imported by the command that needs it."""

import click


@click.group()
def orbit() -> None:
    """Orbit and clock products."""
