"""`stability`: the verdict at every wavelength."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bullwhip._analysis.finite.frequency_response import FrequencyResponse
from bullwhip._analysis.finite.site_spectrum import closed_groups, largest_component
from bullwhip._analysis.finite.spectrum import has_waves, spectrum
from bullwhip._analysis.numeric.outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE, Decision
from bullwhip._analysis.waves.characteristic_polynomial import characteristic_of, is_delayed
from bullwhip._analysis.waves.delayed_branches import AnyBranches, branches_of
from bullwhip._analysis.waves.delayed_verdict import DelayedCriterion
from bullwhip._analysis.waves.fastest_wave import fastest_on_ring, fastest_wave
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.point import Point
from bullwhip._model.core.topology import Ring, Topology, require_fit
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.sites.lattice import lattice
from bullwhip._model.sites.network import Network

# Printing should be quick, and gains are slow to find in a large system. So it leaves them out for
# a strongly connected component of more suppliers than this,
_MAX_PRINTED_COMPONENT = 5000
# and for a chain longer than this, once the infinite chain has shown it to be convective.
_MAX_PRINTED_SITES = 1000


@dataclass(frozen=True, repr=False)
class Stability(Printed):
    """Whether small disturbances grow, and the wave that grows fastest or decays slowest.

    On a `Line` or a `Network`, and where sites differ, there is no wave number: the attributes
    that describe a wave are then None. The result is true only if the verdict is "stable", so
    that ``assert stability(model)`` is a test.

    Attributes
    ----------
    model : Model
        The model that was analysed.
    topology : Topology or None
        Its sites. None is the infinite chain.
    verdict : str
        "stable", "marginal", "unstable" or "undecided".
    exact : bool
        Whether the verdict is proven, and not only numerical.
    growth_rate, frequency : float
        Re z and the size of Im z of the leading mode, per unit of time.
    wavenumber : float or None
        Its k, from 0 to π, in radians per site.
    phase_speed, group_speed : float or None
        The speeds of crests and of packets, in sites per unit of time. Negative is upstream.
    long_wave_verdict : str or None
        What z₂ alone would say, or None where that test does not apply.

    Examples
    --------
    >>> import bullwhip as bw
    >>> result = bw.stability(bw.supply_chain("A"))
    >>> result.verdict, result.exact, result.direction
    ('unstable', True, 'upstream')
    """

    model: Model
    topology: Topology | None
    verdict: str
    exact: bool
    growth_rate: float
    frequency: float
    wavenumber: float | None = None
    phase_speed: float | None = None
    group_speed: float | None = None
    long_wave_verdict: str | None = None
    _bounds: tuple[float, float] | None = None  # on a growth rate that is only an estimate

    @property
    def stable(self) -> bool:
        """Whether the verdict is "stable". A marginal or an undecided one is not."""
        return self.verdict == STABLE

    def __bool__(self) -> bool:
        return self.stable

    @cached_property
    def kind(self) -> str | None:
        """How an open chain behaves: "decaying", "convective" or "absolute".

        A convective instability grows as it travels, until it leaves, and an absolute one grows in
        place. None on the infinite chain, where goods go round for ever, or if none can be shown.
        """
        if self.topology is None or closed_groups(self.topology):
            return None
        if self.verdict == UNSTABLE:
            return "absolute"
        if self._infinite_chain is None:
            grows = self._amplifies
        else:
            grows = self._infinite_chain.verdict == UNSTABLE
        if grows:
            return "convective"
        if self.verdict == STABLE and grows is not None:
            return "decaying"
        return None

    @property
    def _point(self) -> Point:
        return point_of(self.model)

    @cached_property
    def _amplifies(self) -> bool | None:
        """Whether some gain from the downstream end exceeds 1. None if there are no gains."""
        topology = self.topology
        if topology is None or self.verdict != STABLE or closed_groups(topology):
            return None
        root = complex(self.growth_rate, self.frequency)
        try:
            return FrequencyResponse(lattice(self._point, topology), root).amplifies()
        except (BullwhipError, np.linalg.LinAlgError):
            return None

    @cached_property
    def _infinite_chain(self) -> Stability | None:
        """The stability of the infinite chain, if this one is a stretch of it."""
        topology = self.topology
        sells_part_to_market = isinstance(topology, Network) and (topology.market % 1).any()
        if sells_part_to_market or not is_uniform(self._point, topology):
            return None
        return stability(self.model)

    @property
    def wavelength(self) -> float | None:
        """2π/k of the leading wave, in sites: inf at k = 0, and None without a wave number."""
        if self.wavenumber is None:
            return None
        return 2 * math.pi / self.wavenumber if self.wavenumber else math.inf

    @property
    def direction(self) -> str | None:
        """Where the crests move: "upstream" or "downstream". None if the pattern stands."""
        return None if self.wavenumber == math.pi else _direction(self.phase_speed)

    def __str__(self) -> str:
        return self._describe(on_gains=" response() tells by how much.")

    def _describe(self, on_gains: str) -> str:
        """The printed text. `on_gains` follows a sentence which says that the chain amplifies."""
        where = "" if self.topology is None else f" on {self.topology}"
        proof = ""
        if self.verdict != UNDECIDED:
            proof = " (proven)" if self.exact else " (numerical)"
        if self.wavenumber is None:
            sentences = self._about_sites(on_gains)
        else:
            sentences = self._about_waves(self.wavenumber)
        return f"{self.verdict}{where}{proof}: " + "\n".join(filter(None, sentences))

    def _repr_html_(self) -> str:
        return "<p>" + html.escape(str(self)).replace("\n", "<br>") + "</p>"

    def _about_waves(self, k: float) -> list[str]:
        """The printed sentences for a result with a wave number. Some may be empty."""
        if self.verdict == MARGINAL and characteristic_of(self._point).idle:
            return [
                "no wave grows, but one branch has z = 0 at every k: some pattern, once there, "
                "stays for ever."
            ]
        return [self._wave_headline(k), self._motion(), self._disagreement()]

    def _wave_headline(self, k: float) -> str:
        rate = self.growth_rate
        if self.verdict == UNSTABLE:
            return f"{describe_waves(k)} grow fastest, at the rate {rate:.6g}."
        if self.verdict == MARGINAL:
            order = "" if k else " at the usual order"
            return f"no wave grows, but {describe_waves(k)} do not decay{order}."
        if self.verdict == STABLE:
            slowest = f", the slowest at the rate {-rate:.6g}" if rate else ""
            return f"every wave decays{slowest}."
        if is_delayed(self._point):
            return (
                "the values lie too close to a stability limit, or the delay is too long, "
                "for the numerical test."
            )
        return "the values lie on a stability limit, as far as 2,000 digits can tell."

    def _motion(self) -> str:
        if self.verdict == UNDECIDED or self.phase_speed is None:
            return ""
        speed = abs(self.phase_speed)
        if not self.wavenumber:
            if self.direction is None:
                return ""
            return f"Long waves travel {self.direction} at the speed {speed:.4g}."
        if self.verdict == STABLE:
            return ""
        if self.direction is None:
            return "Their pattern stands in place."
        packets = ""
        if self.group_speed:
            packets = f", packets {_direction(self.group_speed)} at {abs(self.group_speed):.4g}"
        return f"Their crests move {self.direction} at the speed {speed:.4g}{packets}."

    def _disagreement(self) -> str:
        if self.long_wave_verdict in (None, UNDECIDED, self.verdict) or self.verdict == UNDECIDED:
            return ""
        said = f"The long-wave test disagrees: it says {self.long_wave_verdict}"
        if self.verdict == UNSTABLE or self.long_wave_verdict == STABLE:
            return f"{said}, because it cannot see these shorter waves."
        return f"{said}, of waves that do not fit on this ring."

    def _about_sites(self, on_gains: str) -> list[str]:
        """The printed sentences for a result without a wave number. Some may be empty."""
        if self.verdict == UNDECIDED and self._bounds:
            return [
                f"the largest growth rate lies {_between(self._bounds)}. simulate() may tell more."
            ]
        return [self._site_headline(), self._estimate(), self._amplification(on_gains)]

    def _site_headline(self) -> str:
        rate = self.growth_rate
        if self.verdict == UNSTABLE:
            how = " in place (absolute instability)" if self.kind else ""
            speed = "" if self._bounds else f", at the rate {rate:.6g}"
            return f"a disturbance grows{how}{speed}."
        if self.verdict == STABLE:
            speed = "" if self._bounds else f", at the rate {-rate:.6g} or faster"
            return f"every disturbance dies out in the end{speed}."
        if self.verdict == MARGINAL:
            return "no disturbance grows exponentially, but one does not die out."
        return f"the largest growth rate, about {rate:.2g}, is too close to 0 to tell its sign."

    def _estimate(self) -> str:
        if self._bounds is None:
            return ""
        about = "" if math.isnan(self.growth_rate) else f"is about {self.growth_rate:.2g}, and "
        return f"The largest growth rate {about}lies {_between(self._bounds)}."

    def _amplification(self, on_gains: str) -> str:
        topology = self.topology
        if topology is None or self.verdict == UNSTABLE:
            return ""
        if largest_component(topology) > _MAX_PRINTED_COMPONENT and not closed_groups(topology):
            return "Whether it amplifies takes longer to find: ask for .kind."
        if self.kind != "convective":
            if self._amplifies:
                return f"But it amplifies some frequencies.{on_gains}"
            return ""
        infinite = self._infinite_chain
        is_driven = self.model.fields[-1] in self._point.law.read_at_end
        is_short_stretch = infinite is not None and topology.u <= _MAX_PRINTED_SITES
        if is_driven and is_short_stretch and self._amplifies is False:
            return (
                "What enters at its end does not grow, but the infinite chain is unstable, so "
                "other disturbances or a longer chain may (convective instability)."
            )
        way = "upstream" if infinite is None else _direction(infinite.group_speed)
        if way is None:
            way = "along the chain"
        return (
            "But the chain amplifies (convective instability): a disturbance grows as it travels "
            f"{way}, until it leaves.{on_gains}"
        )


def describe_waves(k: float) -> str:
    """The waves of one wave number, in words."""
    if k > 0:
        return f"waves {2 * math.pi / k:.4g} sites long (k = {k:.6g})"
    return "the longest waves"


def _direction(speed: float | None) -> str | None:
    if speed is None or not abs(speed) > 0:
        return None
    return "upstream" if speed < 0 else "downstream"


def stability(model: Model, topology: Topology | None = None) -> Stability:
    """Decide whether any small disturbance grows.

    The conserved mode at k = 0 does not count, so a stable infinite chain has growth rate 0.

    Parameters
    ----------
    model : Model
        A model whose parameters have values.
    topology : Ring, Line or Network, optional
        The sites. The default is the infinite chain.

    Returns
    -------
    Stability
        The verdict, with the leading mode.

    Raises
    ------
    BullwhipError
        If a value is missing, or the model has no linear theory at its steady state.

    Warns
    -----
    BullwhipWarning
        If the verdict holds, but the growth rate is only known to lie between bounds.

    Examples
    --------
    >>> import bullwhip as bw
    >>> bw.stability(bw.supply_chain("D'", c0=0.8))
    unstable (proven): waves 4.137 sites long (k = 1.51895) grow fastest, at the rate 0.0487879.
    Their crests move upstream at the speed 0.2..., packets ...
    The long-wave test disagrees: it says stable, because it cannot see these shorter waves.
    """
    point = point_of(model)
    if topology is not None:
        require_fit(point.law, topology)
        if not has_waves(point, topology):
            return _site_by_site(model, topology)
    branches = branches_of(point)
    decision = decide(point, topology.u if isinstance(topology, Ring) else None)
    k, root = _leading_wave(point, branches, decision, topology)
    with np.errstate(all="ignore"):
        group_speed = -branches.slope(k, root).imag
    if k:
        phase_speed = -root.imag / k
    elif root == 0:
        phase_speed = group_speed  # the limit of −Im z / k on a conserved branch
    else:
        phase_speed = math.nan
    return Stability(
        model,
        topology,
        decision.verdict,
        exact=decision.verdict != UNDECIDED and not is_delayed(point),
        growth_rate=0.0 if decision.verdict == MARGINAL else root.real,
        frequency=abs(root.imag),
        wavenumber=k,
        phase_speed=_finite_or_none(phase_speed),
        group_speed=_finite_or_none(group_speed),
        long_wave_verdict=decision.long_waves,
    )


def _finite_or_none(speed: float) -> float | None:
    # Adding 0.0 turns −0.0 into 0.0.
    return speed + 0.0 if math.isfinite(speed) else None


def _leading_wave(
    point: Point, branches: AnyBranches, decision: Decision, ring: Topology | None
) -> tuple[float, complex]:
    """k and z of the wave that grows fastest, or decays slowest."""
    form = characteristic_of(point)
    if decision.verdict == MARGINAL:
        if form.idle:
            return 0.0, 0j
        k = decision.neutral[0]
        return k, complex(branches.leading(np.array([k]))[0])
    if ring is not None:
        return fastest_on_ring(branches, ring.u, _uniform_roots(point, branches), decision)
    if decision.verdict == STABLE and form.conserved:
        return 0.0, 0j
    return fastest_wave(branches, decision)


def _uniform_roots(point: Point, branches: AnyBranches) -> list[complex]:
    """The roots at k = 0 but for the conserved zeros. With delays, at most the leading one."""
    if is_delayed(point):
        growth = DelayedCriterion(point).uniform
        return [growth.root] if growth.is_sharp else []
    roots = sorted(branches.roots(np.zeros(1))[0].tolist(), key=abs)
    return roots[characteristic_of(point).conserved :]


def _site_by_site(model: Model, topology: Topology) -> Stability:
    """The verdict from the spectrum of the whole system, where no waves separate it."""
    verdict, exact, root, bounds = spectrum(point_of(model), topology)
    if bounds is not None and verdict != UNDECIDED:
        warn(
            f"The verdict on {topology} holds, but its growth rate is only known to lie "
            f"{_between(bounds)}: the leading mode could not be singled out."
        )
    return Stability(model, topology, verdict, exact, root.real, abs(root.imag), _bounds=bounds)


def _between(bounds: tuple[float, float]) -> str:
    low, high = bounds
    return f"between {low:.3g} and {high:.3g}" if math.isfinite(low) else f"below {high:.3g}"
