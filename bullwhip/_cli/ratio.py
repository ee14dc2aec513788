"""`bullwhip ratio`: a rule's variance ratios as a formula, in numbers, and as simulated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp

from bullwhip._analysis.ratios.bullwhip_ratio import MOST_SUPPLIERS
from bullwhip._analysis.ratios.numeric_ratios import NoVariance
from bullwhip._analysis.ratios.roles import open_in, roles_of
from bullwhip._base.errors import BullwhipError
from bullwhip._base.files import write_csv
from bullwhip._base.numbers import positive_number, whole_number
from bullwhip._base.results import table
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.values import exact_value
from bullwhip._model.expressions.printing import plain
from bullwhip._model.sites.arma import ARMA
from bullwhip._report.attempt import attempt
from bullwhip._report.ratio_check import FEWEST_PERIODS, PERIODS, check_ratios, small_shock
from bullwhip._report.ratio_table import columns, tier_table
from bullwhip._report.ratios import Ratios, is_readable
from bullwhip._simulation.runs.plan import LARGEST_SEED

from .output import Output, attributes, require_writable
from .reading import read_assignments, read_model
from .rules import RULES, fixed_by, require_lags, rule_named, take_rule_options

if TYPE_CHECKING:
    from bullwhip._analysis.ratios.bullwhip_ratio import BullwhipRatio
    from bullwhip._report.ratio_check import RatioCheck

_MOST_PERIODS = 10**7  # Every one is kept in memory.


def run_ratio(
    *,
    rule: str,
    settings: tuple[str, ...],
    suppliers: int | None,
    ar: str | None,
    ma: str | None,
    sd: float | None,
    fields: str | None,
    simulation: bool,
    periods: int | None,
    seed: int,
    out: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Print the formula and the table. The arguments are the command's options."""
    require_writable(out, [".csv"])
    periods = PERIODS if periods is None else periods
    whole_number(periods, "--periods", FEWEST_PERIODS, _MOST_PERIODS)
    whole_number(seed, "--seed", 0, LARGEST_SEED)
    if sd is not None:
        positive_number(sd, "--sd")
    ratios = _read_ratios(rule, settings, suppliers, (sd, ar, ma), fields, options)
    if ratios.open and out is not None:
        raise BullwhipError("--out saves numbers, and there are none yet.", _how_to_set(ratios))

    output = Output(as_json)
    # Every document has every key. A part that is null for a reason has it under "reasons".
    output.document = dict.fromkeys(("model", "demand", "formula", "tiers", "simulation"))
    output.document |= {"open": ratios.open, "files": [], "reasons": {}}
    _show_rule(ratios, output)
    _show_formula(ratios, output)
    if ratios.open:
        output.section("Next", _how_to_set(ratios))
    elif isinstance(ratios.values, NoVariance):
        remedy = "Choose values at which it is stable. bullwhip analyze shows their limits."
        raise BullwhipError(ratios.values.cause, remedy)
    elif isinstance(ratios.values, BullwhipError):
        raise ratios.values
    else:
        check = None
        if simulation:
            size = sd or small_shock(ratios.model, ratios.tiers, ratios.roles.orders)
            check = attempt(check_ratios, ratios.values, size, periods, seed)
        _show_tiers(ratios.values, check, output, out)
    output.close()


def _read_ratios(
    rule: str,
    settings: Sequence[str],
    suppliers: int | None,
    demand_options: tuple[float | None, str | None, str | None],
    fields: str | None,
    options: dict[str, Any],
) -> Ratios:
    """--set goes to the rule, or else to a name in the demand."""
    shape = take_rule_options(options)
    sd, ar, ma = demand_options
    values = read_assignments(settings, "--set", "Ti=2")
    if (shape.forecast or "").strip().lower() == "ar1" and ma is None:
        ar = _shared_with_forecast(ar, values)
    demand = ARMA(sd or 1, _coefficients(ar), _coefficients(ma))

    parameters = read_model(rule, (), None, values, shape).symbols
    own = [name for name in open_in(demand) if name in values and name not in parameters]
    demand_values = {name: exact_value(values.pop(name), name) for name in own}
    model = read_model(rule, [f"{name}={value}" for name, value in values.items()], None, (), shape)
    _require_rule(model)
    site_count = point_of(model).site_count
    tiers = (site_count or 1) if suppliers is None else suppliers
    return Ratios(
        model,
        whole_number(tiers, "The number of tiers", 1, MOST_SUPPLIERS),
        demand,
        demand_values=demand_values,
        has_size=sd is not None,
        fixed=fixed_by(rule_named(rule)),
        fields=_read_fields(model, fields),
    )


def _shared_with_forecast(ar: str | None, values: dict[str, str]) -> str:
    """The forecast ar1 and its demand share rho, unless each has a value of its own."""
    if ar is None:
        return "rho"
    if "rho" in values or "," in ar or open_in(ARMA(ar=[ar])):
        return ar
    values["rho"] = ar
    return "rho"


def _coefficients(text: str | None) -> list[str]:
    return [] if text is None else text.split(",")


def _require_rule(model: Model) -> None:
    if not point_of(model).law.definition.in_periods:
        raise BullwhipError(
            "Variance ratios are for a rule in periods, and this model is in continuous time.",
            f"Name one of {', '.join(RULES)} and beer_game, or see its gains with bullwhip "
            "analyze MODEL --suppliers 4.",
        )
    require_lags(model)


def _read_fields(model: Model, text: str | None) -> list[str] | None:
    fields = None if text is None else [name.strip() for name in text.split(",")]
    law = point_of(model).law
    is_ambiguous = fields is None and len(law.read_at_end) > 1
    roles = attempt(roles_of, law, fields, "bullwhip ratio")
    if isinstance(roles, BullwhipError) and (is_ambiguous or (fields and len(fields) != 2)):
        example = f"{law.passed_on},{law.fields[0]}"
        raise BullwhipError(
            roles.cause, f"Name the orders and the stock, as in --fields {example}."
        )
    return fields


def _how_to_set(ratios: Ratios) -> str:
    example = " ".join(f"--set {name}=..." for name in ratios.open)
    return f"For numbers and a simulation, give values: {example}"


def _show_rule(ratios: Ratios, output: Output) -> None:
    model, demand = ratios.model, ratios.demand
    ar, ma = ([plain(entry) for entry in each] for each in demand._formulas)
    terms = [f"{name} = {', '.join(each)}" for name, each in (("ar", ar), ("ma", ma)) if each]
    kind = f"ARMA with {'; '.join(terms)}" if terms else "independent from period to period"
    output.section(
        "Rule",
        f"{model!r}\ndemand: {kind}",
        model={"text": repr(model), "params": dict(model.params)},
        demand={"ar": ar, "ma": ma},
    )


def _show_formula(ratios: Ratios, output: Output) -> None:
    title = "Variance over that of the demand, at the tier that serves the customers"
    formula = ratios.formula
    if isinstance(formula, BullwhipError):
        if ratios.open:  # Nothing else would follow.
            raise formula
        output.document["reasons"]["formula"] = formula.cause
        output.section(title, f"No formula. {formula.cause}\n{ratios.caveat}".rstrip())
        return
    texts = {role: plain(ratio) for role, ratio in formula.ratios.items()}
    lines = []
    for role, ratio in formula.ratios.items():
        is_shown = ratios.open or is_readable(ratio)
        shown = texts[role] if is_shown else "too long to read, but --json has it"
        lines.append(f"{role} {getattr(ratios.roles, role)}: {shown}")
    if formula.given:
        given = (f"{name} = {plain(value)}" for name, value in formula.given.items())
        lines.append(f"with {', '.join(given)}")
    if valid := formula.range_in_words():
        lines += ["valid for", *(f"  {line}" for line in valid)]
    elif sp.Tuple(*formula.ratios.values()).free_symbols:
        lines.append("valid throughout the rule's domains")
    data = {
        "orders": texts["orders"],
        "stock": texts.get("stock"),
        "given": {name: float(value) for name, value in formula.given.items()},
        "condition": plain(formula.source.condition),
        "caveat": ratios.caveat or None,
    }
    output.section(title, "\n".join(filter(None, [*lines, ratios.caveat])), formula=data)


def _show_tiers(
    ratio: BullwhipRatio, check: RatioCheck | BullwhipError | None, output: Output, out: str | None
) -> None:
    note = "" if check is None else f"\n{check}"
    if isinstance(check, BullwhipError):
        output.document["reasons"]["simulation"] = check.cause
        note, check = f"\nNo simulation. {check.cause}", None
    elif check is not None:
        names = ("periods", "seed", "sd", "agrees", "is_long_enough")
        output.document["simulation"] = attributes(check, *names)
    shown, numbers = tier_table(ratio, check), columns(ratio, check)
    title = f"Tier by tier: site {ratio.suppliers} serves the customers"
    output.section(title, table(shown.headers, shown.rows) + note, tiers=numbers)
    if out is not None:
        write_csv(out, list(numbers), zip(*numbers.values(), strict=True))
        output.section("Written", out, files=[out])
