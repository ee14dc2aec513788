"""`report`: everything that is known of a model, in one file to pass on."""

from __future__ import annotations

from collections.abc import Sequence

from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.files import PathLike, as_path, replacing
from bullwhip._model.core.model import Model
from bullwhip._model.core.topology import Topology

from .findings import Findings

SUFFIXES = (".html", ".htm", ".tex")


def report(
    model: Model,
    path: PathLike,
    *,
    topology: Topology | None = None,
    title: str | None = None,
    order: int = 2,
    simulation: bool = True,
) -> None:
    """Write a page that works offline (.html), or the derivation as LaTeX (.tex).

    The page holds the verdict, the derivation step by step, pictures, the check against
    simulation, and the command that repeats it all. `order` is that of the long-wave series.
    The verdict is that of the `topology`, by default the infinite chain where the model has one.

    >>> import bullwhip as bw
    >>> bw.report(bw.supply_chain("D", c0=0.7), "derivation.tex", title="Strategy D")
    """
    write(Findings(model, order, simulation, topology), path, title)


def write(findings: Findings, path: PathLike, title: str | None, words: Sequence[str] = ()) -> None:
    """`words` name the model on the command line, if the user has typed it there."""
    from . import contents, html, latex
    from .repeat import repeating

    require_type(title, (str, type(None)), "The title", "text")
    file = as_path(path)
    if file.suffix.lower() not in SUFFIXES:
        raise BullwhipError(f"Cannot tell a format from {file}. End it in .html or .tex.")
    as_latex = file.suffix.lower() == ".tex"
    with replacing(file) as draft:  # A bad path is refused before the work.
        sections = [
            *contents.theory(findings),
            *([] if as_latex else contents.evidence(findings)),
            repeating(findings, file.name, title, words),
        ]
        heading = title or contents.default_title(findings)
        text = (latex if as_latex else html).document(heading, sections)
        draft.write_bytes(text.encode("utf-8", "replace"))
