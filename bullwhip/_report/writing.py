"""A report's sections, put together and written in the format that the file's name asks for."""

from __future__ import annotations

from collections.abc import Sequence

from bullwhip._base.errors import BullwhipError, require_type
from bullwhip._base.files import PathLike, as_path, replacing

from .findings import Findings

SUFFIXES = (".html", ".htm", ".tex")


def write(
    findings: Findings, path: PathLike, title: str | None, model_words: Sequence[str] = ()
) -> None:
    """`model_words` name the model on the command line, if the user has typed it there."""
    # Imported here, so that `bullwhip analyze` without a report loads no typesetting.
    from . import contents, html, latex
    from .repeat import how_to_repeat

    require_type(title, (str, type(None)), "The title", "text")
    file = as_path(path)
    suffix = file.suffix.lower()
    if suffix not in SUFFIXES:
        raise BullwhipError(f"Cannot tell a format from {file}.", "End it in .html or .tex.")
    as_latex = suffix == ".tex"
    with replacing(file) as draft:  # A bad path is refused before the work.
        sections = contents.theory(findings, with_runs=findings.simulation and not as_latex)
        if not as_latex:
            sections += contents.evidence(findings)
        sections.append(how_to_repeat(findings, file.name, title, model_words))
        typeset = latex.document if as_latex else html.document
        text = typeset(title or contents.default_title(findings), sections)
        draft.write_bytes(text.encode("utf-8", "replace"))
