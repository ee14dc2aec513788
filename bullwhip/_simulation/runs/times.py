"""The times of a run: how many steps it takes, which it saves, and from when it measures."""

from __future__ import annotations

import math

from bullwhip._base import limits
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.numbers import positive_number, real_number

# In steps: a time this close to the end of a step is taken to lie on it, despite rounding.
STEP_SLACK = 1e-6
# span / dt counts as whole within this many steps, plus the rounding that grows with their number.
_WHOLE_ABSOLUTE = 1e-9
_WHOLE_RELATIVE = 1e-14
_DIVIDES = 1e-9  # relative. A ratio of times this close to a whole number was meant to be one.
_DEFAULT_FRAMES = 1000  # enough for a picture
DEFAULT_SHARE = 8  # Frames that nobody asked for take about one part in so many of the limit.
_MOST_FRAMES = 1e18  # only keeps an absurd count finite, so that it can be refused


def count_steps(span: float, dt: float) -> tuple[int, float]:
    """The number of whole steps in the span, and the length of the shorter last one, or 0."""
    if not span / dt <= limits.STEPS:
        raise BullwhipError(
            f"A time of {span:g} at dt = {dt:g} takes more than the limit of {limits.STEPS:.0e} "
            "steps.",
            "Shorten the run, or lengthen dt.",
        )
    steps = round(span / dt)
    if steps and abs(span / dt - steps) <= _WHOLE_ABSOLUTE + _WHOLE_RELATIVE * steps:
        return steps, 0.0
    steps = math.floor(span / dt)
    return steps, span - steps * dt


def measuring_start(measure_from: float | None, start: float, t_end: float) -> float:
    """The time from which a run is measured: by default, halfway."""
    if measure_from is None:
        measure_from = (start + t_end) / 2
    else:
        measure_from = real_number(measure_from, "measure_from")
    if measure_from > t_end:
        raise BullwhipError(
            f"measure_from = {measure_from:g} lies after t_end = {t_end:g}.", "Lower it."
        )
    return measure_from


def steps_per_frame(save_every: float | None, dt: float, steps: int, frame_bytes: int) -> int:
    """`save_every` in whole steps, provided that the frames fit in memory."""
    room = limits.FRAME_BYTES // frame_bytes
    if save_every is None:
        wanted = max(1, min(_DEFAULT_FRAMES, room // DEFAULT_SHARE))
        every = math.ceil(steps / wanted)
    else:
        every = round(min(positive_number(save_every, "save_every") / dt, steps + 1))
    every = max(every, 1)
    count = frame_count(steps, every)
    if count > room:
        if room > 3:  # The first and the last state leave room for frames between them.
            remedy = f"Use save_every={2 * steps * dt / room:.2g} or more."
        else:
            remedy = "Use fewer sites."
        raise BullwhipError(
            f"{count:,} frames would take {count * frame_bytes / 2**30:,.1f} GiB, "
            f"past the limit of {limits.FRAME_BYTES / 2**30:g} GiB.",
            remedy,
        )
    return every


def divides(dt: float, time: float) -> bool:
    """Whether the time is a whole number of steps."""
    return abs(math.remainder(time, dt)) <= _DIVIDES * time


def frames_fit(save_every: float, span: float, frame_bytes: int) -> bool:
    """Whether frames this close together stay within the limit on memory."""
    return span / save_every + 2 <= limits.FRAME_BYTES // frame_bytes


def warn_of_rounding(save_every: float, dt: float, every: int) -> None:
    warn(
        f"save_every = {save_every:.10g} is no whole number of steps of dt = {dt:.10g}, so frames "
        f"are saved every {every * dt:.10g}. Make it a multiple of dt, or give a dt that "
        "divides it."
    )


def frame_count(steps: int, every: int) -> int:
    """At most so many frames are saved, with those of the first and the last state."""
    return steps // every + 2


def adaptive_frame_spacing(save_every: float | None, span: float, frame_bytes: int) -> float:
    """The time between frames. An adaptive method reads them between steps, so any grid serves."""
    if save_every is None:
        grid, asked = span / _DEFAULT_FRAMES, None
    else:
        grid = asked = min(positive_number(save_every, "save_every"), span)
    intervals = int(min(span / grid, _MOST_FRAMES) + STEP_SLACK)
    return grid * steps_per_frame(asked, grid, intervals, frame_bytes)
