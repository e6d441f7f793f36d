"""For tests that count what is shared."""

from rtproc.corrections import precise
from rtproc.engine import shared_products
from rtproc.numerics.shared import Shared


def share_nothing_yet(monkeypatch):
    """The engines of earlier tests may still be alive."""
    monkeypatch.setattr(precise, "_TABLES", Shared())
    for name in ("_PIECES", "_DECODED", "_PICKED_UP"):
        monkeypatch.setattr(shared_products, name, Shared())
