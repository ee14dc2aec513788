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
    texts: Sequence[str]


@dataclass(frozen=True)
class Verdict:
    sentence: str
    kind: str


@dataclass(frozen=True)
class Step:
    title: str


@dataclass(frozen=True)
class Formula:
    latex: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Picture:
    png: bytes
    description: str  # for those who cannot see it
    caption: Prose


Block = Prose | Text | Items | Verdict | Step | Formula | Code | Table | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
