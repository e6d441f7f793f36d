"""Plain SVG charts, which any browser shows and prints."""

import math
from collections.abc import Iterable, Sequence
from html import escape

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#8a8f98", "#1b1f24"
"""The first two stay apart for readers who do not tell red from green."""

Span = tuple[float, float]
Point = Sequence[float]


def text(x: float, y: float, words: str, size: int = 12, colour: str = INK, extra: str = "") -> str:
    shown = escape("".join(letter if letter.isprintable() else "?" for letter in words))
    return (
        f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size}" fill="{colour}" {extra}>{shown}</text>'
    )


def document(width: int, height: int, parts: Iterable[str]) -> bytes:
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" font-family="sans-serif">',
            f'<rect width="{width}" height="{height}" fill="white"/>',
            *parts,
            "</svg>\n",
        ]
    ).encode()


def padded(values: Iterable[float], least: float = 0.2) -> Span:
    """A span that holds the values with room to spare."""
    ordered = sorted(values) or [0.0]
    margin = max(0.08 * (ordered[-1] - ordered[0]), least / 2)
    return ordered[0] - margin, ordered[-1] + margin


class Chart:
    """One frame with axes. What falls outside them is left out."""

    def __init__(self, box: tuple[int, int, int, int], x_span: Span, y_span: Span) -> None:
        self._left, self._top, self._width, self._height = box
        self._x_span, self._y_span = x_span, y_span
        self.parts: list[str] = []

    def frame(self, title: str, x_label: str, y_label: str, x_ticks: int = 6) -> None:
        left, top, width, height = self._left, self._top, self._width, self._height
        middle, grid = 'text-anchor="middle"', ""
        for value in _ticks(self._x_span, x_ticks):
            x = self._place((value, 0.0))[0]
            grid += f"M{x:.1f} {top}v{height}"
            self.parts.append(text(x, top + height + 16, f"{value:g}", 11, extra=middle))
        for value in _ticks(self._y_span, 6):
            y = self._place((0.0, value))[1]
            grid += f"M{left} {y:.1f}h{width}"
            self.parts.append(text(left - 6, y + 4, f"{value:g}", 11, extra='text-anchor="end"'))
        turned = f'{middle} transform="translate({left - 40} {top + height / 2}) rotate(-90)"'
        self.parts += [
            f'<path d="{grid}" stroke="#e4e6ea"/>',
            f'<path d="M{left} {top}h{width}v{height}h-{width}z" fill="none" stroke="{GREY}"/>',
            text(left, top - 9, title, 14, extra='font-weight="bold"'),
            text(left + width / 2, top + height + 34, x_label, extra=middle),
            text(0, 0, y_label, extra=turned),
        ]

    def dots(self, points: Iterable[Point], colour: str, radius: float, opacity: float = 1) -> None:
        self.parts.append(f'<g fill="{colour}" fill-opacity="{opacity}">')
        self.parts += [
            '<circle cx="{:.1f}" cy="{:.1f}" r="{}"/>'.format(*self._place(point), radius)
            for point in points
            if self._holds(point)
        ]
        self.parts.append("</g>")

    def line(self, points: Iterable[Point], colour: str, width: float = 1.2) -> None:
        path = " ".join(
            "{:.1f},{:.1f}".format(*self._place(point)) for point in points if self._holds(point)
        )
        self.parts.append(
            f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>'
        )

    def label(self, point: Point, words: str, colour: str = INK, *, left: bool = False) -> None:
        x, y = self._place(point)
        anchor = 'text-anchor="end"' * left
        self.parts.append(text(x + (-6 if left else 6), y + 4, words, 10, colour, anchor))

    def legend(self, row: int, words: str, colour: str = INK) -> None:
        self.parts.append(text(self._left + 8, self._top + 18 + 16 * row, words, 12, colour))

    def _holds(self, point: Point) -> bool:
        (x_low, x_high), (y_low, y_high) = self._x_span, self._y_span
        return x_low <= point[0] <= x_high and y_low <= point[1] <= y_high

    def _place(self, point: Point) -> tuple[float, float]:
        (x_low, x_high), (y_low, y_high) = self._x_span, self._y_span
        return (
            self._left + self._width * (point[0] - x_low) / (x_high - x_low),
            self._top + self._height * (y_high - point[1]) / (y_high - y_low),
        )


def _ticks(span: Span, count: int) -> list[float]:
    rough = (span[1] - span[0]) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = min((power * factor for factor in (1, 2, 5, 10)), key=lambda each: abs(each - rough))
    return [step * n for n in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)]
