"""What the PNG pictures of all jobs share. matplotlib is loaded when one is drawn."""

import io
import textwrap
import warnings
from typing import Any

MOST_LABELS = 64


def new_figure(title: str, width_inches: float, height_inches: float) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((width_inches, height_inches + 0.5), layout="constrained")
    figure.suptitle(textwrap.fill(literal(title), round(9 * width_inches)))
    return figure


def literal(text: str) -> str:
    """Text that matplotlib will not read as a formula."""
    return "".join(each if each.isprintable() else "?" for each in text).replace("$", r"\$")


def png(figure: Any) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script.
        figure.savefig(data := io.BytesIO(), format="png", dpi=100)
    return data.getvalue()


def label_columns(axes: Any, names: list[str], title: str) -> None:
    """Names along the bottom, as many as can be read."""
    step = -(-len(names) // MOST_LABELS) or 1
    axes.set_xticks(range(0, len(names), step), map(literal, names[::step]), rotation=90)
    axes.set_xlim(-1, max(len(names), 1))
    axes.set_title(literal(title) + (f" (1 in {step} named)" if step > 1 else ""), fontsize=10)
    axes.tick_params(labelsize=7.5)
    axes.grid(alpha=0.3)
    axes.set_axisbelow(True)
