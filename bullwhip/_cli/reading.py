"""The model and the topology that the words of a command stand for."""

from __future__ import annotations

import os
from collections.abc import Iterable

import bullwhip as bw
from bullwhip._base.errors import BullwhipError, brief, unknown
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.topology import Line, Ring
from bullwhip._model.core.values import exact_value
from bullwhip._model.define.supply_chain import LETTERS, OPTIONS, letter_of, supply_chain

from .rules import NO_OPTIONS, RULES, RuleOptions, rule_named, standard_rule, with_lead_time


def read_assignments(texts: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeated flag. The `example` shows in the error for a bad one."""
    found: dict[str, str] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise BullwhipError(
                f"Cannot read {flag} {brief(text)}.", f"Write it as {flag} {example}."
            )
        if name in found:
            raise BullwhipError(f"{flag} gives {brief(name)} twice.", "Keep one.")
        found[name] = value
    return found


def read_settings(settings: Iterable[str]) -> dict[str, str | list[float]]:
    """The values of --set. A list needs its brackets, so that 1,5 is never taken for one."""
    values: dict[str, str | list[float]] = {}
    for name, text in read_assignments(settings, "--set", "c0=0.7").items():
        if text.startswith("[") and text.endswith("]"):
            values[name] = [float(exact_value(item, name)) for item in text[1:-1].split(",")]
        else:
            values[name] = text
    return values


def read_model(
    text: str,
    settings: Iterable[str],
    order_rate: str | None,
    set_later: Iterable[str] = (),
    rule: RuleOptions = NO_OPTIONS,
) -> Model:
    """The MODEL argument: a strategy's letter, weights, a rule, a catalogue's name, or a file.

    An option of a supply chain, such as `delay`, enters the equations only when the chain is
    defined. Those among the parameters that are `set_later` are built in, and left open.
    """
    values = read_settings(settings)
    to_be_set = [*values, *set_later]
    name = text.strip()
    standard = rule_named(name)
    if standard is None:
        rule._replace(lead_time=None).require_none(
            f"applies only to the rules {', '.join(RULES)}", "Leave it out."
        )
    is_weights = ":" in name and not _is_path(name)
    if letter_of(name) or is_weights:
        left_open = {option: option for option in set_later if option in OPTIONS}
        chain = supply_chain(name, order_rate, params=left_open | values)
        return with_lead_time(chain, rule.lead_time, to_be_set)

    entry = name.lower().replace("-", "_").replace("ä", "ae")
    is_in_catalogue = entry in bw.models.__all__
    if not (standard or is_in_catalogue or _is_path(name)):
        error = unknown("model", name, [*LETTERS, *bw.models.__all__, *RULES], "The catalogue")
        raise BullwhipError(
            error.cause, f"{error.remedy} Or give weights, as in '0: c0, 2: 1-c0', or a model file."
        )
    if order_rate is not None:
        raise BullwhipError(
            "--order-rate applies only to a strategy's letter or weights.",
            "Leave it out, or put order_rate in a model file.",
        )
    if standard:
        model = standard_rule(standard, rule, to_be_set)
    else:
        model = getattr(bw.models, entry)() if is_in_catalogue else bw.read_model(text)
    return with_lead_time(model, rule.lead_time, to_be_set).with_params(**values)


def _is_path(text: str) -> bool:
    return text.lower().endswith((".toml", ".txt")) or is_file(text)


def is_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))


def read_topology(
    model: Model, *, suppliers: int | None, network: str | None, ring: bool, default_length: int
) -> Line | Ring | bw.Network:
    """What --suppliers, --network and --ring ask for. A list of values sets the default length."""
    if network is not None:
        if ring or suppliers is not None:
            flag = "--ring" if ring else "--suppliers"
            raise BullwhipError(
                f"{flag} does not go with --network, whose file says who supplies whom.",
                "Leave one out.",
            )
        return bw.Network(network)
    if suppliers is None:
        lists = list(point_of(model).site_values.values())
        suppliers = len(lists[0]) if lists else default_length
    return Ring(suppliers) if ring else Line(suppliers)
