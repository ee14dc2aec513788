"""Models in TOML files. docs/formats.md describes the keys."""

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
_GENERAL = tuple(inspect.signature(Model).parameters)
_CHAIN = ("strategy", "weights", "market", "order_rate", "params")
# What word processors make of quotes, dashes and blanks.
_TYPESET = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "−": "-", "–": "-"} | dict.fromkeys("\xa0\u202f\u2009", " ")
)


def read_model(path: PathLike, encoding: str | None = None) -> Model:
    """A model from a TOML file with the keys of `Model`, or with those of `supply_chain`."""
    file = as_path(path)
    if file.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise BullwhipError(
            f"{file} is a table, but a model file is TOML. A demand goes to read_demand(), or "
            f"beside a model, as in: bullwhip simulate A --demand {file}"
        )
    text, guessed = decode(read_bytes(file), file, encoding)
    # The fence of a Markdown block is often copied with it.
    text = re.sub(r"\A\s*```(toml)? *$|^```\s*\Z", "", text.translate(_TYPESET), flags=re.M)
    try:
        document = _parse(text)
        # In another code page the same bytes are other letters, or even other operators.
        if guessed and (odd := re.search(r"[^\0-\x7f·×²³]", str(document))):
            raise BullwhipError(
                f"It is not UTF-8, so the sign {odd[0]!r} is a guess. Save it as UTF-8."
            )
        return _build(document)
    except BullwhipError as error:
        raise BullwhipError(f"{file}: {error}") from None


class _Number(Decimal):
    """An exact decimal, which messages show as it was typed."""

    def __repr__(self) -> str:
        return str(self)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=_Number)
    except (ValueError, ArithmeticError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = f", in {brief(text.split(chr(10))[int(place[1]) - 1].strip())}" if place else ""
        raise BullwhipError(
            f"This is not valid TOML: {error}{line}. Write decimals with a point, and put formulas "
            'and keys such as "V(x)" in quotes.'
        ) from None


def _build(document: dict[str, Any]) -> Model:
    version = document.pop("format_version", 1)
    if whole_number(version, "format_version", 1, 10**9) > VERSION:
        raise BullwhipError(
            f"It has format version {version}, and this bullwhip reads up to {VERSION}. "
            "Upgrade bullwhip."
        )
    require_type(document.get("params", {}), dict, "params", "a table, below the line [params]")
    _refuse_misplaced_keys(document)
    if "equations" in document:
        if stray := [key for key in document if key not in _GENERAL]:
            raise unknown("key", stray[0], _GENERAL, "A model with equations")
        return Model(steady=document.pop("steady", {}), **document)
    if ("strategy" in document) == ("weights" in document):
        raise BullwhipError(
            f"It needs exactly one of the keys equations, strategy and weights, but has "
            f'{brief(list(document))}. The shortest model is: strategy = "A"'
        )
    strategy = document.pop("strategy") if "strategy" in document else document.pop("weights")
    if letter_of(strategy) and "market" in document:
        raise BullwhipError("A strategy's letter fixes the market's weight. Give weights instead.")
    if isinstance(strategy, dict) and "weights" in strategy:
        if stray := [key for key in strategy if key not in ("weights", "tau", "market")]:
            raise unknown("key", stray[0], ("weights", "tau", "market"), "A strategy")
        strategy = Strategy(**strategy | {"weights": _weights(strategy["weights"])})
    elif not isinstance(strategy, str) or "market" in document:
        strategy = Strategy(_weights(strategy), market=document.pop("market", 0))
    if stray := [
        key for key, value in document.items() if isinstance(value, dict) and key != "params"
    ]:
        raise unknown("table", stray[0], _CHAIN, "A supply chain")
    return supply_chain(strategy, **document)


def _refuse_misplaced_keys(document: dict[str, Any]) -> None:
    """In TOML, a key below a [table] belongs to that table, whatever its author meant."""
    general = "equations" in document
    keys = ("domains", "uniform") if general else ("strategy", "weights", "market", "order_rate")
    for name, table in document.items():
        if name == "strategy" or not isinstance(table, dict):
            continue
        if misplaced := [key for key in (*keys, "format_version") if key in table]:
            raise BullwhipError(
                f"{misplaced[0]} stands inside the table {brief(name)}. "
                "Move it to the top of the file, above every [table]."
            )


def _weights(table: Any) -> Any:
    if isinstance(table, str):
        return table
    require_type(table, dict, "weights", 'a table, such as { 0 = "c0", 2 = "1 - c0" }')
    weights = {}
    for key, weight in table.items():
        if not re.fullmatch(r"\s*[+-]?[0-9]{1,9}\s*", key):
            raise BullwhipError(
                f"{brief(key)} stands among the weights, but is no offset. If it is a parameter, "
                "move it above the weights or under [params]."
            )
        if int(key) in weights:
            raise BullwhipError(f"The offset {int(key)} stands twice among the weights. Keep one.")
        weights[int(key)] = weight
    return weights
