"""How results show: as text at the prompt, and as tables in a terminal, in Jupyter and in CSV."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from .files import PathLike, write_csv

# A table of more rows than about a screen holds shows only its two ends.
_MOST_ROWS = 60
_ROWS_AT_EACH_END = 15


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], as_html: bool = False) -> str:
    """A table with floats to six digits. Text stays text, also in HTML."""
    from tabulate import tabulate

    cells = [[_cell(value) for value in row] for row in rows]
    if len(cells) > _MOST_ROWS:
        gap = ["..."] * len(headers)
        cells = [*cells[:_ROWS_AT_EACH_END], gap, *cells[-_ROWS_AT_EACH_END:]]
    style = "html" if as_html else "simple"
    return str(tabulate(cells, headers, style, disable_numparse=True, stralign="right"))


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value)


class Printed:
    """A result that shows its `str` at the prompt."""

    __slots__ = ()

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
        """Write the table, with all its rows and all digits.

        Parameters
        ----------
        path : str or path-like
            The CSV file. One that exists is replaced whole, or not at all.

        Raises
        ------
        BullwhipError
            If the file cannot be written.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import bullwhip as bw
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "strategies.csv")
        ...     bw.compare(["A", "B"]).to_csv(file)
        ...     len(file.read_text("utf-8-sig").splitlines())  # the headers, and a row for each
        3
        """
        _, headers, rows = self._layout()
        write_csv(path, headers, rows)

    def _repr_html_(self) -> str:
        text, headers, rows = self._layout()
        lines = html.escape(text).replace("\n", "<br>")
        # The classes keep MathJax from reading a dollar sign in a user's label as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{lines}</p>{table(headers, rows, as_html=True)}</div>"
        )
