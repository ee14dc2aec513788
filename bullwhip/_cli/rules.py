"""The standard rules for ordering once a period, by their names on the command line."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.define.periodic_chain import periodic_chain
from bullwhip._model.expressions.symbols import match_name

RULES = ("order-up-to", "proportional", "apiobpcs")


class RuleOptions(NamedTuple):
    """The options that shape a rule. Each is None unless it was given."""

    lead_time: str | None = None
    forecast: str | None = None
    share_demand: bool | None = None
    no_returns: bool | None = None

    def words(self) -> list[str]:
        """As they were typed."""
        words = []
        for name, value in self._asdict().items():
            if value is not None:
                words.append(f"--{name.replace('_', '-')}")
            if isinstance(value, str):
                words.append(value)
        return words

    def require_none(self, reason: str, remedy: str) -> None:
        """Refuse the first that was given."""
        if self.words():
            raise BullwhipError(f"{self.words()[0]} {reason}.", remedy)


NO_OPTIONS = RuleOptions()


def take_rule_options(options: dict[str, Any]) -> RuleOptions:
    """Take them out of a command's options."""
    given = (options.pop(name) for name in RuleOptions._fields)
    return RuleOptions(*(None if value is False else value for value in given))


def rule_named(text: str) -> str | None:
    """The standard rule that a MODEL argument names, if any."""
    name = text.strip().lower().replace("_", "-")
    return name if name in RULES else None


def fixed_by(name: str | None) -> tuple[str, ...]:
    """The parameters whose values make a rule what its name says."""
    return ("Ti",) if name == "order-up-to" else ()


def standard_rule(name: str, options: RuleOptions, to_be_set: Iterable[str]) -> Model:
    """The rule with L = 1, and with its own parameters open."""
    if any(match_name(key, fixed_by(name)) for key in to_be_set):
        raise BullwhipError("The order-up-to rule has Ti = 1.", "Use the rule proportional.")
    forecast = options.forecast or ("smoothing" if name == "apiobpcs" else "mean")
    values: dict[str, Any] = {"Ti": 1 if name == "order-up-to" else None}
    if name == "apiobpcs":
        values["Tw"] = "Tw"
        is_smoothed = forecast.strip().lower() == "smoothing"
        if is_smoothed and not any(match_name(key, ["alpha"]) for key in to_be_set):
            values["alpha"] = "1/(1 + Ta)"
    return periodic_chain(
        forecast.replace("-", " "),
        share_demand=bool(options.share_demand),
        returns=not options.no_returns,
        **values,
    )


def with_lead_time(model: Model, lead_time: str | None, to_be_set: Iterable[str]) -> Model:
    """--lead-time is the parameter L of a model in periods."""
    if lead_time is None:
        return model
    if not point_of(model).law.definition.in_periods or "L" not in model.symbols:
        raise BullwhipError(
            "--lead-time sets the parameter L of a model in periods, which this one does not have.",
            "Leave it out. --set gives any parameter its value.",
        )
    if "L" in to_be_set:
        raise BullwhipError("L is given twice, once by --lead-time.", "Keep one.")
    return model.with_params(L=lead_time)


def require_lags(model: Model) -> None:
    """Refuse a model in periods that leaves a lag open, with the remedy of the command line."""
    law = point_of(model).law
    if law.definition.in_periods and law.sizes:
        example = " ".join(f"--set {name}=2" for name in law.sizes)
        raise BullwhipError(
            f"No value for {', '.join(law.sizes)}, and a lag or a count cannot stay open.",
            f"Give a whole number, as in {example}.",
        )
