"""Margins of stability: numbers that are positive where no mode grows, and else negative."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq, fmpq_poly
from numpy.polynomial import chebyshev

from bullwhip._analysis.algebra.polynomials import univariate
from bullwhip._analysis.finite.spectrum import has_waves, spectrum
from bullwhip._analysis.numeric.outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE, Margin
from bullwhip._analysis.waves.characteristic_polynomial import (
    characteristic_of,
    generator_values,
    is_delayed,
    linearised,
)
from bullwhip._analysis.waves.conservation import conserves
from bullwhip._analysis.waves.delayed_verdict import DelayedCriterion
from bullwhip._analysis.waves.routh_hurwitz import COS, reduced_minors
from bullwhip._analysis.waves.verdict import decide, wavenumber
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Topology
from bullwhip._model.expressions.exact_values import (
    PRECISIONS,
    is_finite,
    is_sharp,
    midpoint,
    to_float,
)

from .exact_range import ring_cosines, size_of, uniform_minors

# Chebyshev coefficients below this are rounding errors, of a polynomial that is scaled to size 1.
_NEGLIGIBLE_COEFFICIENT = 1e-15
# Rounding moves a multiple root off the real axis. This is generous, since a point too many only
# costs an evaluation.
_NEARLY_REAL = 1e-3
# A scaled minor that touches 0 comes out below this at a turning point that is found in floats.
_VANISHING = 1e-24
_WIDEST = 750.0  # No factor that a float can hold has a larger −ln.

UNDEFINED = Margin(-1.0)  # no steady state or no linear theory, so no stability either
FAINT = Margin(math.nan)  # a slope too small for any precision, which is no sign of an edge


class _Minors(NamedTuple):
    """Routh–Hurwitz minors, as polynomials in cos k."""

    waves: list[fmpq_poly]
    uniform: list[fmpq_poly]  # of the modes at k = 0 that are not conserved


def margin(point: Point, topology: Topology | None) -> Margin:
    """The margin of all modes: the lowest scaled minor, or else one from the growth rates."""
    if topology is not None and not has_waves(point, topology):
        return _spectral_margin(point, topology)
    u = None if topology is None else topology.u
    if is_delayed(point):
        found = DelayedCriterion(point, u).margin()
    else:
        found = _hurwitz_margin(point, None if u is None else ring_cosines(u))
        if abs(found.value) < _VANISHING:
            found = _settled(found, decide(point, u).verdict)
    if found.value > 0 and (characteristic_of(point).idle or not conserves(point)):
        return found._replace(is_neutral=True)
    return found


def _settled(found: Margin, verdict: str) -> Margin:
    """A vanishing minor puts a root on the axis, and does not tell whether another lies beyond."""
    if verdict == MARGINAL:
        return Margin(0.0, found.wavenumber, is_neutral=True)
    if verdict == UNSTABLE:
        return Margin(-_VANISHING, found.wavenumber)
    return found if verdict == STABLE else Margin(math.nan)


def long_wave_margin(point: Point) -> Margin:
    """The margin of the longest waves and the uniform modes alone."""
    if not is_delayed(point):
        return _hurwitz_margin(point, [fmpq(1)])
    survey = DelayedCriterion(point)
    z2 = survey.z2
    if not z2:
        return FAINT
    return Margin(min(z2, survey.uniform_margin) if z2 > 0 else z2, 0.0)


def _spectral_margin(point: Point, topology: Topology) -> Margin:
    """−Re z of the leading root, or only its sign if the root is not known."""
    found = spectrum(point, topology, sign_only=True)
    if found.verdict == UNDECIDED:
        return Margin(math.nan)
    if found.verdict == MARGINAL:
        return Margin(0.0, is_neutral=True)
    # A bound is no margin: it jumps about, and a search would follow each of its dips.
    if found.bounds is not None or found.root.real == 0:
        return Margin(1.0 if found.verdict == STABLE else -1.0)
    # A map can forget within some periods, at an infinite rate.
    return Margin(-found.root.real if math.isfinite(found.root.real) else _WIDEST)


@lru_cache(maxsize=1024)
def _minors(point: Point) -> _Minors | Margin:
    """The minors at these values, or the margin that says why there are none."""
    form = linearised(point).active
    values = generator_values(point, form, PRECISIONS[0])
    if not all(map(is_sharp, values)):
        values = generator_values(point, form, PRECISIONS[1])
    if not all(map(is_finite, values)):
        return UNDEFINED
    if not all(map(is_sharp, values)):
        return FAINT
    poly = form.rounded_at(values)
    return _Minors(
        waves=[univariate(minor, COS) for minor in reduced_minors(poly, form.conserved, form.time)],
        uniform=[
            univariate(minor, COS) for minor in uniform_minors(poly, form.conserved, form.time)
        ],
    )


def _hurwitz_margin(point: Point, cosines: list[fmpq] | None) -> Margin:
    """The lowest value of any minor over its size, at these cos k. None means all of [−1, 1]."""
    minors = _minors(point)
    if isinstance(minors, Margin):
        return minors
    margins = []
    if cosines is None:
        margins += [_lowest(minor, _extremes(minor)) for minor in minors.waves]
    elif cosines:
        margins += [_lowest(minor, cosines) for minor in minors.waves]
    margins += [_lowest(minor, [fmpq(1)]) for minor in minors.uniform]
    return min(margins, key=lambda found: found.value, default=Margin(1.0))


def _extremes(poly: fmpq_poly) -> list[fmpq]:
    """±1 and the turning points between, found in the well-conditioned Chebyshev basis."""
    ends = [fmpq(1), fmpq(-1)]
    slope = poly.derivative() / size_of(poly)
    if slope.degree() <= 0:
        return ends
    sample = np.vectorize(lambda x: to_float(slope(midpoint(arb(x)))))
    series = chebyshev.chebinterpolate(sample, slope.degree())
    roots = chebyshev.chebroots(chebyshev.chebtrim(series, _NEGLIGIBLE_COEFFICIENT))
    inner = [root.real for root in roots if abs(root.real) < 1 and abs(root.imag) < _NEARLY_REAL]
    return ends + [midpoint(arb(x)) for x in inner]


def _lowest(poly: fmpq_poly, cosines: list[fmpq]) -> Margin:
    cosine = min(cosines, key=poly)
    return Margin(to_float(poly(cosine) / size_of(poly)), wavenumber(cosine))
