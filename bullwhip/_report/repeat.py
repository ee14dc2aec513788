"""The command that repeats a report, for a reader who has nothing but the report."""

from __future__ import annotations

import csv
import io
import re
import shlex
from collections.abc import Iterator, Sequence

import tomli_w

from bullwhip import __version__, models
from bullwhip._model.core.model import Model, as_document, point_of
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.define.model_file import VERSION
from bullwhip._model.define.supply_chain import LETTERS, OPTIONS, supply_chain
from bullwhip._model.sites.network import Network

from .blocks import Block, Code, Prose, Section
from .findings import Findings

_MODEL, _NETWORK = "model.toml", "network.csv"
_MOST_SITES = 40  # of a network that is printed, or of a list on the command line


def repeating(findings: Findings, name: str, title: str | None, words: Sequence[str]) -> Section:
    words = words or _by_name(findings)
    command = [
        *("bullwhip", "analyze", *(words or [_MODEL]), *_topology(findings.chosen)),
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
        parts = as_document(findings.model).items()
        document = {key: part for key, part in parts if part or part is False}
        text = tomli_w.dumps({"format_version": VERSION} | document)
        # One value to a line would fill pages.
        text = re.sub(r"(?<=[\d\[,])\n +(?=-?\d)|(?<=\d,)\n(?=\])", " ", text)
        blocks += [Prose(f"It reads the model from {_MODEL}:"), Code(text.rstrip())]
    if isinstance(findings.chosen, Network):
        blocks += _network(findings.chosen)
    return Section("To repeat it", blocks)


def _topology(topology: Topology | None) -> list[str]:
    if topology is None:
        return []
    if isinstance(topology, Network):
        return ["--network", _NETWORK]
    return ["--sites", str(topology.u), *["--ring"] * isinstance(topology, Ring)]


def _network(network: Network) -> list[Block]:
    if network.u > _MOST_SITES:
        return [Prose(f"It needs the network as {_NETWORK}, which is too large to print here.")]
    text, labels = io.StringIO(), network.labels.tolist()
    rows = [[s or 0 for s in row] for row in network.shares.toarray().tolist()]
    csv.writer(text, lineterminator="\n").writerows(
        [["supplier", *labels], *([label, *row] for label, row in zip(labels, rows, strict=True))]
    )
    note = f"It reads the shares from {_NETWORK}, where each column is a customer:"
    return [Prose(note), Code(text.getvalue().rstrip())]


def _by_name(findings: Findings) -> list[str]:
    """The words for one of the paper's strategies or of the catalogue, or else none."""
    model = findings.model
    given = as_document(model)["params"]
    if any(len(array) > _MOST_SITES for array in point_of(model).site_values.values()):
        return []
    for name, usual in _named(findings):
        if (
            point_of(usual).law.definition == point_of(model).law.definition
            and point_of(usual).values.keys() <= given.keys()
        ):
            defaults = as_document(usual)["params"]
            changed = [f"{n}={value}" for n, value in given.items() if value != defaults.get(n)]
            return [name, *(word for setting in changed for word in ("--set", setting))]
    return []


def _named(findings: Findings) -> Iterator[tuple[str, Model]]:
    options = {name: name for name in OPTIONS if name in findings.model.symbols}
    if not findings.is_supply_chain:
        yield from ((name, getattr(models, name)()) for name in models.__all__)
    elif options.keys().isdisjoint(findings.open):
        yield from ((letter, supply_chain(letter, params=options)) for letter in LETTERS)


def _quoted(word: str) -> str:
    """Double quotes also work on Windows, but leave a few signs active in other shells."""
    word = " ".join(word.split())
    if shlex.quote(word) == word or re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'
