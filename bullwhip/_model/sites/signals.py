"""Signals: deviations from a steady value, as functions of time."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bullwhip._base.errors import BullwhipError, brief, require_type
from bullwhip._base.numbers import (
    Array,
    non_negative_number,
    positive_number,
    real_array,
    real_number,
)
from bullwhip._model.core.law import Law
from bullwhip._model.core.topology import Ring, Topology, label_as_document, label_from_document
from bullwhip._model.expressions.symbols import look_up


@dataclass(frozen=True)
class Signal:
    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _at(self, t: Array, stream: int) -> Array:
        """The values at these times. `stream` tells one noise from another."""
        raise NotImplementedError

    def _pieces(self, start: float, end: float, streams: Array) -> tuple[Array, Array, Array]:
        """Straight pieces that cover a span: where each begins, its values there, and its slope."""
        return np.zeros(1), np.zeros((1, 1)), np.zeros(1)

    def _jumps(self, start: float, end: float) -> Array:
        """The times of jumps and kinks, at least those within a span."""
        return np.zeros(0)

    def _longest_step(self) -> float:
        """The longest time step that follows the signal well."""
        return math.inf

    def _coarsest_step(self) -> float:
        """The step past which the signal is seen as a different one."""
        return self._longest_step()

    def _jump_spacing(self) -> float | None:
        """A time whose multiples hold all jumps and kinks, so that steps can end on them."""
        return None


@dataclass(frozen=True)
class Noise(Signal):
    """Gaussian values with standard deviation `sd`, drawn anew every `hold` and held in between."""

    sd: float
    hold: float = 0.01

    def __post_init__(self) -> None:
        self._set(sd=non_negative_number(self.sd, "sd"), hold=positive_number(self.hold, "hold"))

    def _pieces(self, start: float, end: float, streams: Array) -> tuple[Array, Array, Array]:
        if not self.sd:
            return super()._pieces(start, end, streams)
        knots = self._jumps(start, end)
        middles = np.repeat(knots[:, None] + self.hold / 2, len(streams), axis=1)
        return knots, self._at(middles, streams), np.zeros(len(knots))

    def _jumps(self, start: float, end: float) -> Array:
        first, last = max(math.floor(start / self.hold) - 1, 0), math.ceil(end / self.hold) + 2
        return np.arange(first, last if self.sd else 0) * self.hold

    def _at(self, t: Array, stream: Any) -> Array:
        from scipy.special import ndtri

        # SplitMix64 (Steele, Lea and Flood, 2014) gives the n-th number without those before it.
        # NumPy's own normal streams may change between its versions; stored seeds must not.
        bits = (t / self.hold).astype(np.int64).view(np.uint64)
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits += np.asarray(stream, np.uint64)
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits ^= bits >> np.uint64(shift)
            bits *= np.uint64(multiplier)
        bits ^= bits >> np.uint64(31)
        uniform = ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
        return self.sd * ndtri(uniform)

    def _longest_step(self) -> float:
        return self.hold if self.sd else math.inf

    def _jump_spacing(self) -> float | None:
        return self.hold if self.sd else None


@dataclass(frozen=True)
class Sine(Signal):
    """amplitude · sin(omega · t)."""

    amplitude: float
    omega: float

    def __post_init__(self) -> None:
        self._set(
            amplitude=real_number(self.amplitude, "amplitude"),
            omega=real_number(self.omega, "omega"),
        )

    def _at(self, t: Array, stream: int) -> Array:
        return self.amplitude * np.sin(self.omega * t)

    def _longest_step(self) -> float:
        return 0.1 / abs(self.omega) if self.omega else math.inf

    def _coarsest_step(self) -> float:
        return 10 * self._longest_step()


@dataclass(frozen=True)
class Step(Signal):
    """0 before the time `at`, and `size` from then on."""

    size: float
    at: float

    def __post_init__(self) -> None:
        self._set(size=real_number(self.size, "size"), at=real_number(self.at, "at"))

    def _at(self, t: Array, stream: int) -> Array:
        return np.where(t >= self.at, self.size, 0.0)

    def _pieces(self, start: float, end: float, streams: Array) -> tuple[Array, Array, Array]:
        return np.array([min(self.at, 0) - 1, self.at]), np.array([[0], [self.size]]), np.zeros(2)

    def _jumps(self, start: float, end: float) -> Array:
        return np.array([self.at])

    def _jump_spacing(self) -> float | None:
        return self.at if self.at > 0 else None


@dataclass(frozen=True, repr=False)
class Series(Signal):
    """Recorded values, joined by straight lines or, with `hold=True`, each held until the next.

    Before the first time and after the last, the nearest value holds.
    """

    times: Any
    values: Any
    hold: bool = False

    def __post_init__(self) -> None:
        times, values = real_array(self.times, "times"), real_array(self.values, "values")
        require_type(self.hold, bool, "hold", "True or False")
        if times.ndim != 1 or times.shape != values.shape or not times.size:
            raise BullwhipError(
                f"A Series needs one value for each time, but the shapes are {times.shape} and "
                f"{values.shape}. Give two lists of the same length."
            )
        if (back := np.flatnonzero(np.diff(times) <= 0)).size:
            raise BullwhipError(
                f"The times of a Series must rise, but {times[back[0] + 1]:g} follows "
                f"{times[back[0]]:g}. Sort them, and remove repeats."
            )
        self._set(times=tuple(times.tolist()), values=tuple(values.tolist()))

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.times), np.array(self.values)

    def _at(self, t: Array, stream: int) -> Array:
        times, values = self._arrays
        if self.hold:
            return values[np.maximum(np.searchsorted(times, t, side="right") - 1, 0)]
        return np.interp(t, times, values)

    def _pieces(self, start: float, end: float, streams: Array) -> tuple[Array, Array, Array]:
        times, values = self._arrays
        slopes = np.diff(values) / np.diff(times) * (not self.hold)
        knots = np.append(min(times[0], 0) - 1, times)
        return knots, np.append(values[0], values)[:, None], np.pad(slopes, 1)

    def _jumps(self, start: float, end: float) -> Array:
        first, last = np.searchsorted(self._arrays[0], [start, end])
        return self._arrays[0][max(first - 1, 0) : last + 1]

    def _longest_step(self) -> float:
        return float(f"{np.diff(self._arrays[0]).min(initial=math.inf):.12g}")

    def _jump_spacing(self) -> float | None:
        return self._longest_step() if len(self.times) > 1 else None

    def __repr__(self) -> str:
        span = f"{len(self.times)} values from t = {self.times[0]:g} to {self.times[-1]:g}"
        return f"Series({span}, hold={self.hold})"


class Target(NamedTuple):
    """What a signal acts on: a field at site u+1, an input, or a field's d/dt at one site."""

    name: str
    site: int | None = None

    @property
    def key(self) -> str | tuple[str, int]:
        return self.name if self.site is None else (self.name, self.site)

    def stream(self, seed: int, own: bool = False) -> int:
        """With `own`, of this site's part in a noise that all sites have."""
        digest = hashlib.sha256(f"{seed} {self.name} {self.site}{' own' * own}".encode()).digest()
        return int.from_bytes(digest[:8], "little")


def read_drive(law: Law, topology: Topology, drive: Mapping[Any, Signal]) -> dict[Target, Signal]:
    require_type(drive, Mapping, "drive", "a mapping, such as {'N': Noise(0.25)}")
    targets = {}
    for key, signal in drive.items():
        require_type(signal, Signal, f"The drive of {brief(key)}", "a Noise, Sine, Step or Series")
        if isinstance(key, tuple) and len(key) == 2:
            name = look_up("field", key[0], [*law.fields, *law.noise])
            target = Target(name, topology._site(key[1]))
        else:
            target = Target(look_up("field", key, [*law.fields, *(s.name for s in law.inputs)]))
            if isinstance(topology, Ring) and target.name in law.fields:
                raise BullwhipError(
                    f"A ring has no site u+1 at which to drive {key}. Use a Line, or disturb "
                    f"one site with drive={{({key!r}, 1): ...}}."
                )
        targets[target] = signal
    for name, noise in law.noise.items():
        targets.setdefault(Target(name), Noise(*noise))
    return targets


_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Noise, Sine, Step, Series)}


def drive_as_document(drive: Mapping[Any, Signal]) -> list[dict[str, Any]]:
    return [
        {"target": label_as_document(key), "signal": type(signal).__name__}
        | {field.name: getattr(signal, field.name) for field in fields(signal)}
        for key, signal in drive.items()
    ]


def drive_from_document(document: list[dict[str, Any]]) -> dict[Any, Signal]:
    drive = {}
    for entry in map(dict, document):
        key, kind = entry.pop("target"), _KINDS[entry.pop("signal")]
        drive[label_from_document(key)] = kind(**entry)
    return drive
