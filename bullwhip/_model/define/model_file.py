"""Models in files: as a text of lines, or in TOML. docs/formats.md describes both."""

from __future__ import annotations

import inspect
import re
import tomllib
from decimal import Decimal
from typing import Any

from bullwhip._base.errors import BullwhipError, brief, require_type, unknown
from bullwhip._base.files import PathLike, as_path, decode, read_bytes
from bullwhip._base.numbers import whole_number
from bullwhip._model.core.model import Model

from .strategy import Strategy
from .supply_chain import letter_of, supply_chain

VERSION = 1
_HIGHEST_VERSION = 10**9  # Any bound will do: whole_number needs one.

Document = dict[str, Any]  # a file's keys, as tomllib reads them

_GENERAL_KEYS = tuple(inspect.signature(Model).parameters)
_CHAIN_KEYS = ("strategy", "weights", "market", "order_rate", "params")
_STRATEGY_KEYS = ("weights", "tau", "market")
# These belong at the top of a file, but are easily written below a [table].
_GENERAL_TOP_KEYS = ("domains", "uniform", "format_version")
_CHAIN_TOP_KEYS = ("strategy", "weights", "market", "order_rate", "format_version")

# The fence of a Markdown block is often copied with it.
_FENCE = re.compile(r"\A\s*```\w* *$|^```\s*\Z", flags=re.MULTILINE)
# A table's header, a quoted value or an inline table. The notation has none of these.
_SIGN_OF_TOML = re.compile(
    r"""^\s*\[[\w.]+\]\s*$|^[^#\n]*=\s*["'{]|^\s*strategy\s*=""", re.MULTILINE
)
# In another code page the same bytes are other letters, or even other operators.
_DOUBTFUL_SIGN = re.compile(r"[^\0-\x7f\xa0·×²³]")
# What word processors make of quotes, dashes and blanks.
_TYPESET = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "−": "-", "–": "-"} | dict.fromkeys("\xa0\u202f\u2009", " ")
)


def read_model(path: PathLike, encoding: str | None = None) -> Model:
    """A model from a text file in the notation of `Model`, or from a TOML file.

    TOML has the keys of `Model`, or those of `supply_chain`: see docs/formats.md. Decimals in
    the file stay exact.

    Parameters
    ----------
    path : str or path-like
        The model file.
    encoding : str, optional
        Its encoding, such as "cp1252". By default, UTF-8 and UTF-16 are recognised.

    Returns
    -------
    Model
        A supply chain, if it is a TOML file without the key `equations`.

    Raises
    ------
    BullwhipError
        If the file cannot be read, or describes no valid model.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "chain.toml")
    ...     _ = file.write_text('strategy = "B"\\nT = 1.5')
    ...     read_model(file) == supply_chain("B", T=1.5)
    True
    """
    file = as_path(path)
    if file.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise BullwhipError(
            f"{file} is a table, but a model file is text or TOML.",
            "A demand goes to read_demand(), or beside a model, as in: "
            f"bullwhip simulate A --demand {file}",
        )
    text, guessed = decode(read_bytes(file), file, encoding)
    text = _FENCE.sub(lambda fence: "\n" * fence[0].count("\n"), text)
    as_toml = text.translate(_TYPESET)
    try:
        if file.suffix.lower() != ".toml" and not _SIGN_OF_TOML.search(as_toml):
            if guessed:
                _refuse_doubtful_signs(re.sub("#.*", "", text))
            return Model(text)
        document = _parse(as_toml)
        if guessed:
            _refuse_doubtful_signs(str(document))
        return _build(document)
    except BullwhipError as error:
        raise BullwhipError(f"{file}: {error.cause}", error.remedy) from None


class _Number(Decimal):
    """An exact decimal, which messages show as it was typed."""

    def __repr__(self) -> str:
        return str(self)


def _parse(text: str) -> Document:
    try:
        return tomllib.loads(text, parse_float=_Number)
    except (ValueError, ArithmeticError, RecursionError) as error:
        cause = f"This is not valid TOML: {error}"
        line_number = re.search(r"line (\d+)", str(error))
        if line_number:
            line = text.split("\n")[int(line_number[1]) - 1]
            cause += f", in {brief(line.strip())}"
        raise BullwhipError(
            f"{cause}.",
            'Write decimals with a point, and put formulas and keys such as "V(x)" in quotes.',
        ) from None


def _refuse_doubtful_signs(content: str) -> None:
    """For a file whose encoding was guessed. Its comments may hold any sign."""
    doubtful = _DOUBTFUL_SIGN.search(content)
    if doubtful:
        raise BullwhipError(
            f"It is not UTF-8, so the sign {doubtful[0]!r} is a guess.", "Save it as UTF-8."
        )


def _build(document: Document) -> Model:
    version = document.pop("format_version", 1)
    if whole_number(version, "format_version", 1, _HIGHEST_VERSION) > VERSION:
        raise BullwhipError(
            f"It has format version {version}, and this bullwhip reads up to {VERSION}.",
            "Upgrade bullwhip.",
        )
    require_type(document.get("params", {}), dict, "params", "a table, below the line [params]")
    if "equations" in document:
        return _general_model(document)
    return _chain_model(document)


def _general_model(document: Document) -> Model:
    _refuse_misplaced_keys(document, _GENERAL_TOP_KEYS)
    _refuse_unknown_keys(document, _GENERAL_KEYS, "A model with equations")
    document.setdefault("steady", {})
    return Model(**document)


def _chain_model(document: Document) -> Model:
    _refuse_misplaced_keys(document, _CHAIN_TOP_KEYS)
    strategy = _take_strategy(document)
    for key, value in document.items():
        if isinstance(value, dict) and key != "params":
            raise unknown("table", key, _CHAIN_KEYS, "A supply chain")
    return supply_chain(strategy, **document)


def _take_strategy(document: Document) -> Strategy | str:
    """The strategy, whose keys are taken out of the document."""
    present = [key for key in ("strategy", "weights") if key in document]
    if len(present) != 1:
        raise BullwhipError(
            "It needs exactly one of the keys equations, strategy and weights, but has "
            f"{brief(list(document))}.",
            'The shortest model is: strategy = "A"',
        )
    entry = document.pop(present[0])
    if letter_of(entry) and "market" in document:
        raise BullwhipError(
            "A strategy's letter fixes the market's weight.", "Give weights instead."
        )
    if isinstance(entry, str) and "market" not in document:
        return entry
    if isinstance(entry, dict) and "weights" in entry:
        _refuse_unknown_keys(entry, _STRATEGY_KEYS, "A strategy")
        if "market" in document:
            if "market" in entry:
                raise BullwhipError("The market's weight is given twice.", "Keep one.")
            entry["market"] = document.pop("market")
        weights = _weights(entry.pop("weights"))
        return Strategy(weights, **entry)
    return Strategy(_weights(entry), market=document.pop("market", 0))


def _refuse_unknown_keys(table: Document, known: tuple[str, ...], owner: str) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known, owner)


def _refuse_misplaced_keys(document: Document, top_keys: tuple[str, ...]) -> None:
    """In TOML, a key below a [table] belongs to that table, whatever its author meant."""
    for name, table in document.items():
        if name == "strategy" or not isinstance(table, dict):
            continue
        for key in top_keys:
            if key in table:
                raise BullwhipError(
                    f"{key} stands inside the table {brief(name)}.",
                    "Move it to the top of the file, above every [table].",
                )


def _weights(table: Any) -> dict[int, Any] | str:
    """Weights as `Strategy` takes them. TOML's keys are text, and offsets are whole numbers."""
    if isinstance(table, str):
        return table
    require_type(table, dict, "weights", 'a table, such as { 0 = "c0", 2 = "1 - c0" }')
    weights = {}
    for key, weight in table.items():
        if not re.fullmatch(r"\s*[+-]?[0-9]{1,9}\s*", key):
            raise BullwhipError(
                f"{brief(key)} stands among the weights, but is no offset.",
                "If it is a parameter, move it above the weights or under [params].",
            )
        offset = int(key)
        if offset in weights:
            raise BullwhipError(f"The offset {offset} stands twice among the weights.", "Keep one.")
        weights[offset] = weight
    return weights
