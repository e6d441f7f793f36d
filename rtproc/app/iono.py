"""The `rtproc iono` commands. What is slow to import is imported by the command that needs it."""

import click


@click.group()
def iono() -> None:
    """Code biases and ionosphere maps."""
