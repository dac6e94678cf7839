"""The look that all figures share. It loads Matplotlib, so import it only to draw."""

import io
import textwrap
from collections.abc import Mapping, Sequence

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from betimes.base.errors import BetimesError
from betimes.base.words import figure

BLUE, ORANGE, GREY, INK, RED = "#1f5fa8", "#d9730d", "#8b95a1", "#1c2733", "#b3261e"
MOST_BARS = 12
LABEL_WIDTH, LONGEST_LABEL = 56, 400


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Shows in a notebook without pyplot, whose global state a library should leave alone."""
        return as_png(self)


def canvas(
    x: str, y: str, size: tuple[float, float] = (4.8, 3.3), ax: Axes | None = None
) -> tuple[Figure, Axes]:
    """Labelled axes and their figure: the user's `ax`, or else new ones of `size` inches."""
    if ax is not None and not isinstance(ax, Axes):
        raise BetimesError(f"ax: expected one Matplotlib Axes, not {type(ax).__name__}")
    axes = _Figure(figsize=size, layout="constrained").add_subplot() if ax is None else ax
    drawing = axes.figure.figure  # The first may be a subfigure.
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY)
    return drawing, axes


def legend(axes: Axes) -> None:
    axes.legend(frameon=False, fontsize=9, loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=2)


def as_png(drawing: Figure) -> bytes:
    buffer = io.BytesIO()
    drawing.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def as_svg(drawing: Figure) -> str:
    buffer = io.StringIO()
    with rc_context({"svg.hashsalt": "betimes"}):
        drawing.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return buffer.getvalue()


def shortened(text: str, most: int) -> str:
    """A long label without its middle."""
    return text if len(text) <= most else f"{text[: most // 2 - 2]} … {text[1 - most // 2 :]}"


def bars(
    rows: Sequence[tuple[str, float]],
    unit: str,
    ax: Axes | None = None,
    intervals: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """Long labels are wrapped, since cutting can make two alike. `intervals` are by label."""
    rows = rows[:MOST_BARS]
    labels = [textwrap.fill(shortened(text, LONGEST_LABEL), LABEL_WIDTH) for text, _ in rows]
    breaks = max((label.count("\n") for label in labels), default=0)
    drawing, axes = canvas(unit, "", (7, 1.1 + (0.32 + 0.13 * breaks) * len(rows)), ax)
    axes.barh(range(len(rows)), [value for _, value in rows], color=BLUE, height=0.65)
    axes.set_yticks(range(len(rows)), labels, parse_math=False)
    if breaks:
        axes.tick_params(axis="y", labelsize=8.5)
    for row, (text, value) in enumerate(rows):
        low, high = (intervals or {}).get(text, (value, value))
        if low < high:
            axes.plot([low, high], [row, row], "|-", color=INK, lw=1.2)
        end, gap, side = (low, -4, "right") if value < 0 else (high, 4, "left")
        axes.annotate(
            figure(value),
            (end, row),
            (gap, 0),
            textcoords="offset points",
            ha=side,
            va="center",
            fontsize=9,
        )
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.axvline(0, color=GREY, lw=0.6)
    return drawing
