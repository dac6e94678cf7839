"""What every answer can do: print, turn into JSON or a table, plot, and show in a notebook."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from betimes.errors import BetimesError

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

SHOWN_ROWS = 20


class Result:
    """A subclass is a dataclass, or says what its fields are. Its text is the short answer."""

    def to_dict(self) -> dict[str, Any]:
        """The fields, as `--json` prints them."""
        return {name: plain(getattr(self, name)) for name in self._fields()}

    def table(self) -> "pl.DataFrame":
        """The rows of the answer as a Polars frame."""
        import polars as pl

        return pl.DataFrame(self._rows(), infer_schema_length=None)

    def to_pandas(self) -> Any:
        """The same rows as a pandas frame."""
        try:
            import pandas
        except ImportError:
            raise BetimesError("to_pandas() needs pandas; install it, or use table()") from None
        return pandas.DataFrame(self.table().to_dict(as_series=False))

    def plot(self) -> "Figure":
        """A Matplotlib figure of the answer."""
        from betimes.reports.plots import plot

        return plot(self)

    def _fields(self) -> Sequence[str]:
        assert is_dataclass(self)
        return [field.name for field in fields(self) if not field.name.startswith("_")]

    def _rows(self) -> list[dict[str, Any]]:
        return [{k: v for k, v in self.to_dict().items() if not isinstance(v, list | dict)}]

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        text = escape(str(self))
        return (
            f'<pre class="tex2jax_ignore mathjax_ignore" style="white-space: pre-wrap">{text}</pre>'
        )


def plain(value: Any) -> Any:
    """A value that JSON can hold. Infinity becomes null."""
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [item if type(item) is str else plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return {field.name: plain(getattr(value, field.name)) for field in fields(value)}


def figure(value: float) -> str:
    """Four significant digits, and never an exponent for a large amount."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"


def percent(share: float) -> str:
    if 0 < share < 0.0005:
        return "<0.1%"
    return f"{share:.1%}" if 0 < share < 0.095 or 0.995 <= share < 0.9995 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Lines of a table, with all but the first `left` columns set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  "
        + "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
