"""The report's three pictures, or the reason why one cannot be drawn."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bullwhip import plot
from bullwhip._analysis.stability import maps
from bullwhip._analysis.stability.response import Response
from bullwhip._analysis.stability.stability import stability
from bullwhip._analysis.stability.stable_range import stable_range
from bullwhip._base.errors import BullwhipError
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.steady_state import steady_state
from bullwhip._model.expressions.printing import latex_name
from bullwhip._style import new_figure

from .blocks import Block, Picture, Prose, Text
from .derivation import number
from .findings import Findings, attempt

Span = tuple[float, float]


def _axes() -> Axes:
    return new_figure(5, 3.4).subplots()  # Small, so that a phone shows legible labels.


def _picture(ax: Axes, description: str, caption: str) -> Picture:
    stream = io.BytesIO()
    cast(Figure, ax.figure).savefig(stream, format="png", dpi=200)
    return Picture(stream.getvalue(), description, Prose(caption))


def growth_curve(findings: Findings) -> Block:
    if isinstance(findings.dispersion, BullwhipError):
        return Prose("There is no growth curve without a linear theory.")
    check = findings.check if findings.simulation else None
    measured = None if isinstance(check, BullwhipError) else check
    return _picture(
        plot.growth_rate(measured or findings.dispersion, ax=_axes()),
        "The growth rate of a wave over its wave number",
        r"The largest growth rate at each wave number, on the infinite chain. A wave is $2\pi/k$ "
        "sites long, and grows where the curve is above zero."
        + " Circles are measured by simulation."
        * bool(measured),
    )


def gain_curve(found: Response) -> Block:
    field = latex_name(found.output)
    return _picture(
        plot.gain(found, ax=_axes()),
        "The gain at a few sites over the frequency",
        rf"By how much a small swing of ${field}$ at the downstream end, with the period "
        r"$2\pi/\omega$, is multiplied at a site. Above the grey line it is amplified.",
    )


def space_time(findings: Findings) -> Iterator[Block]:
    experiment = findings.experiment
    if isinstance(run := experiment.run, BullwhipError):
        yield Text(f"The simulation {experiment.setting} failed. {run}")
        return
    field = latex_name(findings.model.fields[0])
    yield Prose(
        f"{experiment.describe(run)} In the second half of the run, ${field}$ swings by at most "
        f"${number(run.amplitude, 4)}$ from peak to peak."
    )
    if isinstance(shown := attempt(experiment.close_up, run), BullwhipError):
        shown = run
    yield _picture(
        plot.space_time(shown, ax=_axes()),
        "The first field in colour, over sites and time",
        f"${field}$ at each site, {'during' if shown is run else 'just after'} that run. "
        "The colours span whatever range occurs, however small.",
    )


def stability_map(findings: Findings) -> Block:
    """Over the open parameters, or else over the first one and one that is quick to vary."""
    quick = findings.algebraic_levers
    delays = sorted(
        s.name for delay in point_of(findings.model).law.delays for s in delay.free_symbols
    )
    ranked = [*findings.open, *quick[:1], *findings.levers[:1], *reversed(quick), *delays]
    ranked += findings.levers
    names = [name for name in dict.fromkeys(ranked) if name in findings.levers]
    if len(names) < 2 or len(set(findings.open) & set(names)) > 2:
        return Prose(
            "A map needs two parameters that act on the linear theory, and values for the others."
        )
    y, x = sorted(names[:2], key=[*quick, *findings.levers].index)
    ax = _axes()
    as_line = y in quick or bool(point_of(findings.model).law.delays)
    if isinstance(failure := attempt(_draw_map, findings.model, x, y, as_line, ax), Exception):
        return Text(f"There is no map over {x} and {y}. {failure}")
    values = findings.model.params
    if placed := not {x, y} & set(findings.open):
        ax.plot(values[x], values[y], "o", color="black", markeredgecolor="white", clip_on=False)
    return _picture(
        ax,
        f"The stable region over {x} and {y}",
        f"Where the infinite chain is stable, over ${latex_name(x)}$ and ${latex_name(y)}$, with "
        "the other values as they are." + " The dot marks this model." * placed,
    )


def _draw_map(model: Model, x: str, y: str, as_line: bool, ax: Axes) -> None:
    across, up = _span(model, x), _span(model, y)
    if as_line:
        middle = model if model.params[x] is not None else model.with_params(**{x: sum(across) / 2})
        edges = [edge for pair in stable_range(middle, y).intervals for edge in pair]
        up = _span(model, y, max((e for e in edges if 0 < e < 10 * up[1]), default=0))
    # Far from the given values, a model may have no steady state. Close in until the corners do.
    for _ in range(4):
        corners = ({x: a, y: b} for a in across for b in up)
        if not any(isinstance(attempt(_decide, model, c), Exception) for c in corners):
            break
        across, up = _halved(model, x, across), _halved(model, y, up)
    if as_line:
        # With a delay each point is a search, which is quicker over the whole domain.
        count, bounds = (21, None) if point_of(model).law.delays else (80, up)
        line = maps.neutral_line(model, y, {x: np.linspace(*across, count)}, bounds)
        for end, edge in zip(line.attrs["bounds"], up, strict=True):  # An end is no limit.
            line = line.where(line != end, edge)
        plot.neutral_line(line.assign_attrs(bounds=list(up)), ax=ax)
        ax.set_xlim(across)
    else:
        count = (
            12 if steady_state(point_of(model).law).implicit else 24
        )  # Such a state is slow to find.
        over = {x: np.linspace(*across, count), y: np.linspace(*up, count)}
        plot.stability_map(maps.stability_map(model, over), ax=ax)


def _decide(model: Model, values: dict[str, float]) -> None:
    stability(model.with_params(**values))


def _span(model: Model, name: str, also: float = 0) -> Span:
    """From 0 to twice the value, within the domain. A share, or no value, stays between 0 and 1."""
    value, (least, most) = model.params[name] or 0.0, point_of(model).law.domains.interval(name)
    reach = 1.0 if value == 0 or 0.5 < value < 1 else 2 * value
    low, high = max(min(0, reach), least), min(max(reach, 1.5 * also, 0), most)
    if not low < high:  # There is no value, and the domain lies elsewhere.
        low = least if math.isfinite(least) else most - max(abs(most), 1)
        high = most if math.isfinite(most) else low + max(abs(low), 1)
    margin = (high - low) / 1000  # Equations often divide by zero at a round end.
    return low + margin, high - margin


def _halved(model: Model, name: str, span: Span) -> Span:
    centre = value if (value := model.params[name]) is not None else sum(span) / 2
    return (span[0] + centre) / 2, (span[1] + centre) / 2
