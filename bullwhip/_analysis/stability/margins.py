"""Margins of stability: numbers that are positive exactly where a model is stable."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly
from numpy.polynomial import chebyshev

from bullwhip._analysis.algebra.polynomials import univariate
from bullwhip._analysis.finite.spectrum import has_waves, spectrum
from bullwhip._analysis.numeric.outcomes import MARGINAL, STABLE, UNDECIDED
from bullwhip._analysis.waves.characteristic_polynomial import (
    Z,
    generator_values,
    is_delayed,
    linearised,
)
from bullwhip._analysis.waves.conservation import conserves
from bullwhip._analysis.waves.delayed_verdict import Survey
from bullwhip._analysis.waves.routh_hurwitz import COS, reduced_minors
from bullwhip._analysis.waves.verdict import wavenumber
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Topology
from bullwhip._model.expressions.exact_values import PRECISIONS, is_finite, is_sharp, to_float

from .exact_range import ring_cosines


class Margin(NamedTuple):
    """NaN where a numerical method cannot tell."""

    value: float
    wavenumber: float | None = None


UNDEFINED = Margin(-1.0)  # no steady state or no linear theory, so no stability either
FAINT = Margin(math.nan)  # a slope too small for any precision, which is no sign of an edge


def margin(point: Point, topology: Topology | None) -> Margin:
    if topology is not None and not has_waves(point, topology):
        found = spectrum(point, topology, sign_only=True)
        if found.verdict == UNDECIDED or (found.verdict == MARGINAL and not found.exact):
            return Margin(math.nan)
        low, high = found.bounds or (found.root.real,) * 2
        return Margin(-high or 1.0 if found.verdict == STABLE else -low)
    if not conserves(point):
        return Margin(-1.0, 0.0)
    u = None if topology is None else topology.u
    if is_delayed(point):
        return Margin(*Survey(point, u).margin())
    return _polynomial(point, None if u is None else ring_cosines(u))


def long_wave_margin(point: Point) -> Margin:
    if not is_delayed(point):
        return _polynomial(point, [fmpq(1)])
    survey = Survey(point)
    if not (z2 := survey.z2):
        return FAINT
    return Margin(min(z2, survey.uniform_margin) if z2 > 0 else z2, 0.0)


@lru_cache(maxsize=1024)
def _minors(point: Point) -> list[list[fmpq_poly]] | Margin:
    """The minors of all waves, and those of the uniform modes."""
    form = linearised(point)
    values = generator_values(point, form, PRECISIONS[0])
    if not all(map(is_sharp, values)):
        values = generator_values(point, form, PRECISIONS[1])
    if not all(map(is_finite, values)):
        return UNDEFINED
    if not all(map(is_sharp, values)):
        return FAINT
    poly = form.near(values)
    uniform = poly.subs({COS: 1}) / poly.context().gen(Z) ** form.conserved
    groups = reduced_minors(poly, form.conserved), reduced_minors(uniform, 0)
    return [[univariate(minor, COS) for minor in group] for group in groups]


def _polynomial(point: Point, cosines: list[fmpq] | None) -> Margin:
    minors = _minors(point)
    if isinstance(minors, Margin):
        return minors
    waves = [
        _lowest(minor, _extremes(minor) if cosines is None else cosines)
        for minor in minors[0]
        if cosines != []
    ]
    waves += [_lowest(minor, [fmpq(1)]) for minor in minors[1]]
    return min(waves, key=lambda wave: wave.value, default=Margin(1.0))


def _size(poly: fmpq_poly) -> fmpq:
    return max(abs(poly(fmpq(n, 7))) for n in range(-7, 8)) or fmpq(1)


def _extremes(poly: fmpq_poly) -> list[fmpq]:
    """±1 and the turning points, found in the well-conditioned Chebyshev basis."""
    slope, inner = poly.derivative() / _size(poly), []
    if slope.degree() > 0:
        sample = np.vectorize(lambda x: to_float(slope(fmpq(*float(x).as_integer_ratio()))))
        roots = chebyshev.chebroots(
            chebyshev.chebtrim(chebyshev.chebinterpolate(sample, slope.degree()), 1e-15)
        )
        inner = [
            fmpq(*float(r.real).as_integer_ratio())
            for r in roots
            if abs(r.real) < 1 and abs(r.imag) < 1e-3
        ]
    return [fmpq(1), fmpq(-1), *inner]


def _lowest(poly: fmpq_poly, cosines: list[fmpq]) -> Margin:
    cosine = min(cosines, key=poly)
    return Margin(to_float(poly(cosine) / _size(poly)), wavenumber(cosine))
