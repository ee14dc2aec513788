"""What a report is made of, whatever its format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Prose:
    """The package's own words, with LaTeX between dollar signs. Users' text goes in `Text`."""

    source: str


@dataclass(frozen=True)
class Text:
    """Any text, to be shown letter for letter."""

    text: str


@dataclass(frozen=True)
class Items:
    """A list with bullets, of plain texts."""

    texts: Sequence[str]


@dataclass(frozen=True)
class Verdict:
    """The answer in one highlighted sentence."""

    sentence: str
    kind: str  # a class in page.css, which gives it its colour


@dataclass(frozen=True)
class Step:
    """The heading of a step of the derivation."""

    title: str


@dataclass(frozen=True)
class Formula:
    """A displayed formula, without dollar signs."""

    latex: str


@dataclass(frozen=True)
class Code:
    """A command or a file, to be copied."""

    text: str


@dataclass(frozen=True)
class Table:
    """Rows of cells, which are shown as plain text."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Picture:
    """An image with its caption. Only the page has any."""

    png: bytes
    description: str  # for those who cannot see it
    caption: Prose


Block = Prose | Text | Items | Verdict | Step | Formula | Code | Table | Picture


@dataclass(frozen=True)
class Section:
    """Blocks under a heading."""

    title: str
    blocks: Sequence[Block]
