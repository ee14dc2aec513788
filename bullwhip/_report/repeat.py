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

_MODEL_FILE = "model.toml"
_NETWORK_FILE = "network.csv"
_DEFAULT_ORDER = 2  # of --order
_MOST_SITES = 40  # of a printed network, or of a list in the command. More are unfit to copy.


def how_to_repeat(
    findings: Findings, file_name: str, title: str | None, model_words: Sequence[str]
) -> Section:
    """The command, and the files that it reads. `model_words` are the user's own, if any."""
    if not model_words:
        model_words = _model_by_name(findings)
    command = ["bullwhip", "analyze"]
    command += model_words if model_words else [_MODEL_FILE]
    command += _topology_words(findings.chosen_topology)
    if findings.order != _DEFAULT_ORDER:
        command += ["--order", str(findings.order)]
    if not findings.simulation:
        command.append("--no-simulation")
    if title:
        command += ["--title", title]
    command += ["--report", file_name]

    blocks: list[Block] = [
        Prose(f"Written by bullwhip {__version__}. This command writes the report again:"),
        Code(" ".join(map(_quoted, command))),
    ]
    if not model_words:
        blocks += _model_file(findings.model)
    if isinstance(findings.chosen_topology, Network):
        blocks += _network_file(findings.chosen_topology)
    return Section("To repeat it", blocks)


def _topology_words(topology: Topology | None) -> list[str]:
    if topology is None:
        return []
    if isinstance(topology, Network):
        return ["--network", _NETWORK_FILE]
    if isinstance(topology, Ring):
        return ["--sites", str(topology.u), "--ring"]
    return ["--sites", str(topology.u)]


def _model_file(model: Model) -> list[Block]:
    not_empty = {key: part for key, part in as_document(model).items() if part or part is False}
    text = tomli_w.dumps({"format_version": VERSION} | not_empty, multiline_strings=True)
    # Lists of numbers go on one line, since one value to a line would fill pages.
    text = re.sub(r"(?<=[\d\[,])\n +(?=-?\d)|(?<=\d,)\n(?=\])", " ", text)
    return [Prose(f"It reads the model from {_MODEL_FILE}:"), Code(text.rstrip())]


def _network_file(network: Network) -> list[Block]:
    if network.u > _MOST_SITES:
        note = f"It needs the network as {_NETWORK_FILE}, which is too large to print here."
        return [Prose(note)]
    labels = network.labels.tolist()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["supplier", *labels])
    for label, shares in zip(labels, network.shares.toarray().tolist(), strict=True):
        writer.writerow([label, *(share if share else "0" for share in shares)])
    note = f"It reads the shares from {_NETWORK_FILE}, where each column is a customer:"
    return [Prose(note), Code(text.getvalue().rstrip())]


def _model_by_name(findings: Findings) -> list[str]:
    """The words for one of the paper's strategies or of the catalogue, or else none."""
    if any(len(values) > _MOST_SITES for values in findings.point.site_values.values()):
        return []
    given = as_document(findings.model)["params"]
    for name, candidate in _named_models(findings):
        point = point_of(candidate)
        has_same_law = point.law.definition == findings.point.law.definition
        # --set can change a value, but cannot leave a parameter open.
        if has_same_law and point.values.keys() <= given.keys():
            defaults = as_document(candidate)["params"]
            words = [name]
            for parameter, value in given.items():
                if value != defaults.get(parameter):
                    words += ["--set", f"{parameter}={value}"]
            return words
    return []


def _named_models(findings: Findings) -> Iterator[tuple[str, Model]]:
    """The models with a name on the command line that this one may be."""
    if not findings.is_paper_chain:
        for name in models.__all__:
            yield name, getattr(models, name)()
        return
    options = {name: name for name in OPTIONS if name in findings.model.symbols}
    if options.keys().isdisjoint(findings.open):  # Only a value brings an option into the chain.
        for letter in LETTERS:
            yield letter, supply_chain(letter, params=options)


def _quoted(word: str) -> str:
    """Double quotes also work on Windows, but leave a few signs active in other shells."""
    word = " ".join(word.split())
    if shlex.quote(word) == word or re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'
