"""Figures 2 to 9."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bullwhip import plot
from bullwhip._analysis.stability.maps import neutral_line
from bullwhip._analysis.stability.stable_range import stable_range
from bullwhip._model.core.model import Model
from bullwhip._model.define.supply_chain import supply_chain
from bullwhip._model.expressions.printing import latex_name
from bullwhip._paper_setup import Setup
from bullwhip._simulation.studies.sweep import sweep
from bullwhip._style import GREY, new_figure, styles


class Drawing(NamedTuple):
    figure: Figure
    headers: Sequence[str]
    rows: list[Sequence[Any]]


_STOCKS = np.linspace(1.5, 4.5, 61).round(3)
_LINE_HEADERS = ["N0", "long-wave limit on T", "true limit on T"]


def _limits(model: Model) -> tuple[np.ndarray, np.ndarray]:
    line = neutral_line(model, "T", {"N0": _STOCKS}).isel(interval=0)
    return line["long_wave_high"].values, line["high"].values


def _line_axes(ax: Axes, top: float) -> None:
    ax.set(
        xlabel="steady stock $N_0$",
        ylabel="adaptation time $T$",
        xlim=_STOCKS[[0, -1]],
        ylim=(0, top),
    )
    ax.text(0.5, 0.93, "unstable", transform=ax.transAxes, ha="center", color=GREY)
    ax.text(0.12, 0.05, "stable", transform=ax.transAxes, ha="center", color=GREY)


def forecast_lines(setup: Setup) -> Drawing:
    figure, rows = new_figure(), list[Sequence[Any]]()
    ax = figure.subplots()
    for n, tau in enumerate((0, 0.4, 0.8, 1.2, 1.6)):
        told, true = _limits(supply_chain("B", tau=tau))
        ax.plot(_STOCKS, true, label=rf"$\tau = {tau}$", **styles(n))
        rows += [
            (tau, *row) for row in zip(_STOCKS.tolist(), told.tolist(), true.tolist(), strict=True)
        ]
    _line_axes(ax, 6)
    ax.set_title("Neutral lines of strategy B")
    figure.legend(loc="outside right center", frameon=False, reverse=True)
    return Drawing(figure, ["tau", *_LINE_HEADERS], rows)


def _weight_lines(letter: str) -> Drawing:
    figure, rows = new_figure(8.4, 3.8), list[Sequence[Any]]()
    paper, exact = figure.subplots(1, 2, sharey=True, gridspec_kw={"wspace": 0.08})
    keys = []
    for n, c0 in enumerate((1.0, 0.8, 0.6, 0.4, 0.2)):
        told, true = _limits(supply_chain(letter, c0=c0))
        paper.plot(_STOCKS, told, **styles(n))
        exact.plot(_STOCKS, true, **styles(n))
        never = "\n(never stable)" if np.isnan(true).all() else ""
        keys.append(Line2D([], [], label=f"$c_0 = {c0}${never}", **styles(n)))
        limits = [None if np.isnan(limit) else limit for limit in true.tolist()]
        rows += [(c0, *row) for row in zip(_STOCKS.tolist(), told.tolist(), limits, strict=True)]
    for ax, title in (
        (paper, "(a) The paper's long-wave limit"),
        (exact, "(b) True limit, all waves"),
    ):
        _line_axes(ax, 7)
        ax.set_title(title)
        ax.label_outer()
    figure.legend(
        handles=keys[::-1], title=f"Strategy {letter}", loc="outside right center", frameon=False
    )
    return Drawing(figure, ["c0", *_LINE_HEADERS], rows)


def dynamics(setup: Setup) -> Drawing:
    figure, rows = new_figure(8.4, 3.8), list[Sequence[Any]]()
    # Waves pass in about 25 units of time, so only a short stretch can show them.
    window = min(400, setup.t_end / 2)
    for ax, letter, title in zip(
        figure.subplots(1, 2, sharey=True), "AB", ("(a) A", r"(b) B, $\tau = 0.4$"), strict=True
    ):
        model = supply_chain(letter)
        earlier = setup.run(model, t_end=setup.t_end - window, progress=False)
        run = setup.run(model, initial=earlier, save_every=1, progress=False)
        plot.space_time(run, ax=ax).set_title(f"{title}, $T = 2$")
        ax.collections[0].set_clim(1.2, 4.8)
        ax.label_outer()
        rows += [
            (letter, t, *stocks)
            for t, stocks in zip(
                run.data["t"].values.tolist(), run.data["N"].values.tolist(), strict=True
            )
        ]
    figure.axes[2].set_visible(False)  # Both panels share one scale.
    return Drawing(figure, ["strategy", "t", *(f"N{i + 1}" for i in range(setup.suppliers))], rows)


def _amplitudes(setup: Setup, model: Model, name: str, values: np.ndarray) -> list[float]:
    grid = sweep(over={name: values}, seeds=[setup.seed], progress=False, **setup.arguments(model))
    return list(grid["amplitude"].values[:, 0].tolist())


def _transition(
    setup: Setup, model: Model, name: str, values: np.ndarray, title: str, label: str
) -> Drawing:
    figure, amplitudes = new_figure(), _amplitudes(setup, model, name, values)
    ax = figure.subplots()
    [(low, high)] = stable_range(model, name).intervals
    threshold = high if low == 0 else low
    predicted = f"predicted threshold, ${latex_name(name)} = {threshold:g}$"
    ax.plot(values, amplitudes, marker="o", markersize=4, label="simulation", **styles(0))
    ax.axvline(threshold, label=predicted, **styles(1))
    ax.set(xlabel=label, ylabel="amplitude of the stocks", title=title, ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    rows: list[Sequence[Any]] = [
        (x, a, threshold) for x, a in zip(values.tolist(), amplitudes, strict=True)
    ]
    return Drawing(figure, [name, "amplitude", "predicted threshold"], rows)


def forecast_transition(setup: Setup) -> Drawing:
    horizons = np.linspace(0, 1.2, 25).round(3)
    return _transition(
        setup, supply_chain("B"), "tau", horizons, "Strategy B, $T = 2$", r"forecast horizon $\tau$"
    )


def adaptation_transition(setup: Setup) -> Drawing:
    times = np.linspace(1, 3, 21).round(3)
    return _transition(
        setup,
        supply_chain("C", c0=0.7),
        "T",
        times,
        "Strategy C, $c_0 = 0.7$",
        "adaptation time $T$",
    )


def profiles(setup: Setup) -> Drawing:
    figure, rows = new_figure(8.4, 5.2), list[Sequence[Any]]()
    cases = ("C", 0.9), ("D", 0.9), ("D'", 0.8), ("E", 0.7)
    for ax, panel, (letter, c0) in zip(
        figure.subplots(2, 2, sharex=True, sharey=True).flat, "abcd", cases, strict=True
    ):
        run = setup.run(supply_chain(letter, c0=c0), progress=False)
        plot.profile(run, ax=ax).set_title(
            f"({panel}) {letter.replace(chr(39), '′')}, $c_0 = {c0}$"
        )
        ax.label_outer()
        rows += [
            (letter, c0, i, stock) for i, stock in enumerate(run.data["N"].values[-1].tolist(), 1)
        ]
    figure.suptitle(f"Stocks at $t = {setup.t_end:g}$, with $T = 2$")
    return Drawing(figure, ["strategy", "c0", "i", "N"], rows)


def weight_transitions(setup: Setup) -> Drawing:
    figure, rows = new_figure(7.2, 3.8), list[Sequence[Any]]()
    ax, shares = figure.subplots(), np.linspace(0, 0.5, 21).round(3)
    thresholds: dict[float, list[str]] = {}
    for n, (letter, watched) in enumerate({"C": "i+1", "D": "i+2", "E": "u+1"}.items()):
        model = supply_chain(letter)
        amplitudes = _amplitudes(setup, model, "c0", (1 - shares).round(3))
        threshold = 1 - stable_range(model, "c0", (0.25, 1)).long_wave_intervals[0][1]  # type: ignore[index]
        ax.plot(
            shares,
            amplitudes,
            marker="os^"[n],
            markersize=4,
            label=f"{letter}, watching ${watched}$",
            **styles(n),
        )
        thresholds.setdefault(threshold, []).append(letter)
        rows += [
            (letter, x, a, threshold) for x, a in zip(shares.tolist(), amplitudes, strict=True)
        ]
    for threshold, letters in thresholds.items():
        ax.axvline(threshold, color=GREY, linewidth=1, linestyle=":")
        ax.text(threshold, 4.55, " and ".join(letters), ha="center", va="bottom", color=GREY)
    ax.plot([], [], color=GREY, linewidth=1, linestyle=":", label="predicted\nlong-wave threshold")
    ax.set(
        xlabel="weight $1 - c_0$ of the watched stock",
        ylabel="amplitude of the stocks",
        ylim=(0, 4.5),
    )
    if beyond := [row for row in rows if row[2] > 4.5]:
        note = f"{beyond[0][0]}: short waves\ngrow off the scale"
        ax.text(beyond[0][1] + 0.005, 4.35, note, va="top", color=GREY)
    figure.legend(title="$T = 2$", loc="outside right center", frameon=False)
    return Drawing(
        figure, ["strategy", "1 - c0", "amplitude", "predicted long-wave threshold"], rows
    )


FIGURES: dict[int, Callable[[Setup], Drawing]] = {
    2: forecast_lines,
    3: dynamics,
    4: forecast_transition,
    5: lambda setup: _weight_lines("C"),
    6: adaptation_transition,
    7: lambda setup: _weight_lines("D"),
    8: profiles,
    9: weight_transitions,
}
