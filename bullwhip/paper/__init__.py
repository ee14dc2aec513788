"""The nine figures of Nagatani and Helbing (arXiv cond-mat/0304476), computed from the model."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bullwhip._base.errors import BullwhipError
from bullwhip._base.files import PathLike, as_path, write_csv
from bullwhip._base.numbers import whole_number
from bullwhip._paper_setup import Setup
from bullwhip._simulation.runs.progress import progress_bar
from bullwhip._style import save_figure

from ._figures import FIGURES, Drawing
from ._schematic import schematic

__all__ = ["figure", "write_figures"]


def _draw(number: int, strategy: Any, setup: Setup) -> Drawing:
    return schematic(strategy) if number == 1 else FIGURES[number](setup)


def figure(
    number: int, *, strategy: Any = "C", suppliers: int = 200, t_end: float = 20_000, seed: int = 0
) -> Figure:
    """One figure, from 1 to 9. `strategy` is the one that figure 1 sketches."""
    return _draw(
        whole_number(number, "The figure's number", 1, 9), strategy, Setup(suppliers, t_end, seed)
    ).figure


def write_figures(
    out: PathLike,
    *,
    strategy: Any = "C",
    suppliers: int = 200,
    t_end: float = 20_000,
    seed: int = 0,
    progress: bool | None = None,
) -> list[Path]:
    """Write each figure into the folder `out` as PNG and PDF, with its data as CSV."""
    folder, setup, written = as_path(out), Setup(suppliers, t_end, seed), []
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BullwhipError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None
    with progress_bar(9, "figure", progress) as bar:
        for number in range(1, 10):
            drawing = _draw(number, strategy, setup)
            *pictures, table = (folder / f"figure{number}.{kind}" for kind in ("png", "pdf", "csv"))
            for picture in pictures:
                save_figure(drawing.figure, picture)
            write_csv(table, drawing.headers, drawing.rows)
            written += [*pictures, table]
            bar.update()
    return written
