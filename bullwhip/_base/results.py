"""How results show: as text at the prompt, and as tables in a terminal, in Jupyter and in CSV."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from .files import PathLike, write_csv


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], as_html: bool = False) -> str:
    """A table with floats to six digits. Text stays text, also in HTML."""
    from tabulate import tabulate

    cells = [
        [f"{x:.6g}" if isinstance(x, float) else "-" if x is None else str(x) for x in row]
        for row in rows
    ]
    if len(cells) > 60:
        cells = [*cells[:15], ["..."] * len(headers), *cells[-15:]]
    style = "html" if as_html else "simple"
    return str(tabulate(cells, headers, style, disable_numparse=True, stralign="right"))


class Printed:
    """A result that shows its `str` at the prompt."""

    def __repr__(self) -> str:
        return str(self)


class Tabular(Printed):
    """A result that shows as sentences above a table, in a terminal and in Jupyter."""

    def _layout(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]]]:
        """The sentences, the table's headers and its rows."""
        raise NotImplementedError

    def __str__(self) -> str:
        text, headers, rows = self._layout()
        return f"{text}\n{table(headers, rows)}"

    def to_csv(self, path: PathLike) -> None:
        """Write the table, with all digits."""
        write_csv(path, *self._layout()[1:])

    def _repr_html_(self) -> str:
        text, headers, rows = self._layout()
        lines = html.escape(text).replace("\n", "<br>")
        # The classes keep MathJax from reading a dollar sign in a user's label as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{lines}</p>{table(headers, rows, as_html=True)}</div>"
        )
