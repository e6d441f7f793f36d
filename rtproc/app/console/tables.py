"""Tables of figures for the terminal."""

from collections.abc import Sequence


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> list[str]:
    """The leading columns are set to the left, and the numbers after them to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def cell(value: float | None, digits: int = 3, factor: float = 1.0) -> str:
    return "-" if value is None else f"{value * factor:z.{digits}f}"
