"""The command that repeats a report, for a reader who has nothing but the report."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

import tomli_w

from .. import __version__
from .._model.chain import supply_chain
from .._model.model import Model, as_document
from .._model.model_file import VERSION
from .blocks import Block, Code, Prose, Section
from .findings import Findings

_LETTERS = ("A", "B", "C", "D", "D'", "E")
_FILE = "model.toml"


def repeating(findings: Findings, name: str, title: str | None, words: Sequence[str]) -> Section:
    if not words and findings.is_supply_chain:
        words = _by_letter(findings.model)
    command = [
        *("bullwhip", "analyze", *(words or [_FILE])),
        *(["--order", str(findings.order)] if findings.order != 2 else []),
        *([] if findings.simulation else ["--no-simulation"]),
        *(["--title", title] if title else []),
        *("--report", name),
    ]
    blocks: list[Block] = [
        Prose(f"Written by bullwhip {__version__}. This command writes the report again:"),
        Code(" ".join(map(_quoted, command))),
    ]
    if not words:
        document = {key: part for key, part in as_document(findings.model).items() if part}
        text = tomli_w.dumps({"format_version": VERSION} | document)
        blocks += [Prose(f"It reads the model from {_FILE}:"), Code(text.rstrip())]
    return Section("To repeat it", blocks)


def _by_letter(model: Model) -> list[str]:
    """The words for one of the paper's strategies, or none if the model is another."""
    for letter in _LETTERS:
        usual = supply_chain(letter)
        if usual._law.definition == model._law.definition and all(
            model.params[name] is not None for name in usual._values
        ):
            given, defaults = as_document(model)["params"], as_document(usual)["params"]
            changed = [f"{n}={value}" for n, value in given.items() if value != defaults.get(n)]
            return [letter, *(word for setting in changed for word in ("--set", setting))]
    return []


def _quoted(word: str) -> str:
    """Double quotes also work on Windows, but leave a few signs active in other shells."""
    word = " ".join(word.split())
    if shlex.quote(word) == word or re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'
