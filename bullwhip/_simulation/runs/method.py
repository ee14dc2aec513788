"""The integration method of a run and its tolerances: given, carried over, or by default."""

from __future__ import annotations

from typing import NamedTuple

from bullwhip._base.errors import BullwhipError, unknown
from bullwhip._base.numbers import positive_number
from bullwhip._simulation.general.tableaus import ADAPTIVE
from bullwhip._simulation.stencil.time_loop import METHODS

from .run import Run

_DEFAULT_RTOL = 1e-8  # about half of a float's digits
_LEAST_RTOL = 1e-14  # Below this, a step's rounding is as large as its error estimate.
_RTOL_PER_ATOL = 100  # By default, values below 1/100 are held to an absolute error.


class _Default(str):
    """A default that can be told from the same word passed on purpose."""


RK4 = _Default("rk4")


def is_default(method: object) -> bool:
    """Whether the user has left the method out."""
    return isinstance(method, _Default)


class Integration(NamedTuple):
    """A method, its step as the user gave it, and tolerances, which are None for a fixed step."""

    method: str
    dt: float | None
    rtol: float | None
    atol: float | None


def choose_method(asked: Integration, earlier: Run | None) -> Integration:
    """Check and complete what was asked for. `earlier` is the run that is being continued."""
    method, dt, rtol, atol = asked
    if method is RK4:
        method = _default_method(rtol is not None or atol is not None, earlier)
    if earlier is not None and method == earlier.method:
        if dt is None and not earlier.rtol:
            dt = earlier.dt
        if rtol is None:
            rtol = earlier.rtol
        if atol is None:
            atol = earlier.atol
    known = [*METHODS, *ADAPTIVE]
    if not isinstance(method, str) or method.lower() not in known:
        raise unknown("method", method, known, "simulate")
    method = str.lower(method)
    if method in ADAPTIVE:
        rtol, atol = _tolerances(rtol, atol)
    elif rtol is not None or atol is not None:
        raise BullwhipError(
            f"{method} has a fixed step, so rtol and atol do not apply.",
            "Leave them out, or use method='rk45' or 'dop853'.",
        )
    return Integration(method, dt, rtol, atol)


def _default_method(has_tolerance: bool, earlier: Run | None) -> str:
    if earlier is not None and (earlier.rtol or not has_tolerance):
        return earlier.method
    return "dop853" if has_tolerance else RK4


def _tolerances(rtol: float | None, atol: float | None) -> tuple[float, float]:
    rtol = _DEFAULT_RTOL if rtol is None else positive_number(rtol, "rtol")
    if not _LEAST_RTOL <= rtol < 1:
        raise BullwhipError(
            f"rtol = {rtol:g} cannot be met in floats.", f"Choose {_LEAST_RTOL:g} <= rtol < 1."
        )
    atol = rtol / _RTOL_PER_ATOL if atol is None else positive_number(atol, "atol")
    return rtol, atol
