"""`stability`: the verdict at every wavelength."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bullwhip._analysis.finite.peak_gains import FrequencyResponse
from bullwhip._analysis.finite.site_spectrum import closed_groups, largest_tangle
from bullwhip._analysis.finite.spectrum import has_waves, spectrum
from bullwhip._analysis.numeric.outcomes import MARGINAL, STABLE, UNDECIDED, UNSTABLE, Decision
from bullwhip._analysis.waves.characteristic_polynomial import form_of, is_delayed
from bullwhip._analysis.waves.delayed_branches import AnyBranches, branches_of
from bullwhip._analysis.waves.delayed_verdict import Survey
from bullwhip._analysis.waves.fastest_wave import fastest_on_ring, fastest_wave
from bullwhip._analysis.waves.verdict import decide
from bullwhip._base.errors import BullwhipError, warn
from bullwhip._base.results import Printed
from bullwhip._model.core.model import Model, point_of, require_model
from bullwhip._model.core.topology import Ring, Topology, require_fit
from bullwhip._model.core.uniformity import is_uniform
from bullwhip._model.sites.lattice import lattice
from bullwhip._model.sites.network import Network

_TANGLE = 5000  # suppliers on common cycles, past which printing leaves the gains out


@dataclass(frozen=True, repr=False)
class Stability(Printed):
    """Whether small disturbances grow, and the wave that grows fastest or decays slowest.

    `verdict` is "stable", "marginal", "unstable" or "undecided", and `exact` tells whether it is
    proven. Speeds are in sites per unit of time, and negative ones point upstream.
    `long_wave_verdict` is what z₂ alone would say. On a `Line` or a `Network`, `kind` is
    "decaying", "convective" or "absolute". There, and where sites differ, is no wave number.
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

    @cached_property
    def kind(self) -> str | None:
        if self.topology is None or closed_groups(self.topology):
            return None
        if self.verdict == UNSTABLE:
            return "absolute"
        grows = self._amplifies if self._endless is None else self._endless.verdict == UNSTABLE
        if grows:
            return "convective"
        return "decaying" if self.verdict == STABLE and grows is not None else None

    @cached_property
    def _amplifies(self) -> bool | None:
        """By the gains from the downstream end. None where there are none to be had."""
        model, topology = self.model, self.topology
        if topology is None or self.verdict != STABLE or closed_groups(topology):
            return None
        root = complex(self.growth_rate, self.frequency)
        try:
            return FrequencyResponse(lattice(point_of(model), topology), root).amplifies()
        except (BullwhipError, np.linalg.LinAlgError):
            return None

    @cached_property
    def _endless(self) -> Stability | None:
        """The infinite chain, if this one is a stretch of it."""
        partly = isinstance(self.topology, Network) and (self.topology.market % 1).any()
        return (
            None
            if partly or not is_uniform(point_of(self.model), self.topology)
            else stability(self.model)
        )

    @property
    def wavelength(self) -> float | None:
        """In sites."""
        if self.wavenumber is None:
            return None
        return 2 * math.pi / self.wavenumber if self.wavenumber else math.inf

    @property
    def direction(self) -> str | None:
        """Where the crests move: "upstream" or "downstream". None if the pattern stands."""
        return None if self.wavenumber == math.pi else _direction(self.phase_speed)

    def __str__(self) -> str:
        where = "" if self.topology is None else f" on {self.topology}"
        proof = "" if self.verdict == UNDECIDED else " (proven)" if self.exact else " (numerical)"
        sentences = self._on_sites() if self.wavenumber is None else self._on_waves()
        return f"{self.verdict}{where}{proof}: " + "\n".join(filter(None, sentences))

    def _repr_html_(self) -> str:
        return "<p>" + html.escape(str(self)).replace("\n", "<br>") + "</p>"

    def _on_waves(self) -> list[str]:
        k, rate = self.wavenumber or 0.0, self.growth_rate
        waves = (
            f"waves {self.wavelength:.4g} sites long (k = {k:.6g})" if k else "the longest waves"
        )
        if self.verdict == MARGINAL and form_of(point_of(self.model)).idle:
            return [
                "no wave grows, but one branch has z = 0 at every k: some pattern, once there, "
                "stays for ever."
            ]
        headline = {
            UNSTABLE: f"{waves} grow fastest, at the rate {rate:.6g}.",
            MARGINAL: f"no wave grows, but {waves} do not decay at the usual order."
            if not k
            else f"no wave grows, but {waves} do not decay.",
            STABLE: "every wave decays"
            + (f", the slowest at the rate {-rate:.6g}." if rate else "."),
            UNDECIDED: "the values lie too close to a stability limit, or the delay is too long, "
            "for the numerical test."
            if is_delayed(point_of(self.model))
            else "the values lie on a stability limit, as far as 2,000 digits can tell.",
        }[self.verdict]
        return [headline, self._motion(), self._disagreement()]

    def _motion(self) -> str:
        if self.verdict == UNDECIDED or self.phase_speed is None or not self.wavenumber:
            moving = self.verdict != UNDECIDED and self.direction and self.phase_speed
            return (
                f"Long waves travel {self.direction} at the speed {abs(moving):.4g}."
                if moving
                else ""
            )
        if self.direction is None:
            return "Their pattern stands in place." if self.verdict != STABLE else ""
        crests = f"crests move {self.direction} at the speed {abs(self.phase_speed):.4g}"
        group = _direction(self.group_speed)
        packets = f", packets {group} at {abs(self.group_speed or 0):.4g}" if group else ""
        return f"Their {crests}{packets}." if self.verdict != STABLE else ""

    def _disagreement(self) -> str:
        if self.long_wave_verdict in (None, UNDECIDED, self.verdict) or self.verdict == UNDECIDED:
            return ""
        said = f"The long-wave test disagrees: it says {self.long_wave_verdict}"
        if self.verdict == UNSTABLE or self.long_wave_verdict == STABLE:
            return f"{said}, because it cannot see these shorter waves."
        return f"{said}, of waves that do not fit on this ring."

    def _on_sites(self) -> list[str | None]:
        rate, bounds = self.growth_rate, self._bounds
        about = "" if math.isnan(rate) else f"is about {rate:.2g}, and "
        rough = bounds and f"The largest growth rate {about}lies {_between(bounds)}."
        if self.verdict == UNSTABLE:
            how = " in place (absolute instability)" if self.kind else ""
            return [
                f"a disturbance grows{how}{'' if rough else f', at the rate {rate:.6g}'}.",
                rough,
            ]
        if self.verdict == STABLE:
            speed = "" if rough else f", at the rate {-rate:.6g} or faster"
            headline = f"every disturbance dies out in the end{speed}."
        elif self.verdict == MARGINAL:
            headline = "no disturbance grows exponentially, but one does not die out."
        elif bounds:
            return [f"the largest growth rate lies {_between(bounds)}. simulate() may tell more."]
        else:
            headline = (
                f"the largest growth rate, about {rate:.2g}, is too close to 0 to tell its sign."
            )
        if largest_tangle(self.topology) > _TANGLE and not closed_groups(self.topology):
            return [headline, rough, "Whether it amplifies takes longer to find: ask for .kind."]
        if self.kind != "convective":
            some = "But it amplifies some frequencies. response() tells by how much."
            return [headline, rough, some if self._amplifies else None]
        felt = self.model.fields[-1] in point_of(self.model).law.felt_from_end
        if felt and self._endless and self.topology.u <= 1000 and self._amplifies is False:  # type: ignore[union-attr]
            inner = (
                "What enters at its end does not grow, but the infinite chain is unstable, so "
                "other disturbances or a longer chain may (convective instability)."
            )
            return [headline, rough, inner]
        way = _direction(self._endless.group_speed) if self._endless else "upstream"
        return [
            headline,
            rough,
            f"But the chain amplifies (convective instability): a disturbance grows as it travels "
            f"{way or 'along the chain'}, until it leaves. response() tells by how much.",
        ]


def _direction(speed: float | None) -> str | None:
    if speed is None or not abs(speed) > 0:
        return None
    return "upstream" if speed < 0 else "downstream"


def stability(model: Model, topology: Topology | None = None) -> Stability:
    """Decide whether any small disturbance grows. No topology means the infinite chain.

    The conserved mode at k = 0 does not count, so a stable infinite chain has growth rate 0.

    >>> import bullwhip as bw
    >>> bw.stability(bw.supply_chain("D'", c0=0.8))
    unstable (proven): waves 4.137 sites long (k = 1.51895) grow fastest, at the rate 0.0487879.
    Their crests move upstream at the speed 0.2..., packets ...
    The long-wave test disagrees: it says stable, because it cannot see these shorter waves.
    """
    require_model(model)
    if topology is not None:
        require_fit(point_of(model).law, topology)
        if not has_waves(point_of(model), topology):
            return _site_by_site(model, topology)
    branches = branches_of(point_of(model))
    decision = decide(point_of(model), topology.u if isinstance(topology, Ring) else None)
    k, root = _leading_wave(model, branches, decision, topology)
    with np.errstate(all="ignore"):
        group = -branches.slope(k, root).imag
    phase = -root.imag / k if k else group if root == 0 else math.nan
    return Stability(
        model,
        topology,
        decision.verdict,
        exact=decision.verdict != UNDECIDED and not is_delayed(point_of(model)),
        growth_rate=0.0 if decision.verdict == MARGINAL else root.real,
        frequency=abs(root.imag),
        wavenumber=k,
        phase_speed=phase + 0.0 if math.isfinite(phase) else None,
        group_speed=group + 0.0 if math.isfinite(group) else None,
        long_wave_verdict=decision.long_waves,
    )


def _leading_wave(
    model: Model, branches: AnyBranches, decision: Decision, ring: Topology | None
) -> tuple[float, complex]:
    conserved = form_of(point_of(model)).conserved
    if decision.verdict == MARGINAL and form_of(point_of(model)).idle:
        return 0.0, 0j
    if decision.verdict == MARGINAL:
        k = decision.neutral[0]
        return k, complex(branches.leading(np.array([k]))[0])
    if ring is not None:
        if is_delayed(point_of(model)):
            growth = Survey(point_of(model)).uniform
            uniform = [growth.root] if growth.is_sharp else []
        else:
            uniform = sorted(branches.roots(np.zeros(1))[0].tolist(), key=abs)[conserved:]
        return fastest_on_ring(branches, ring.u, uniform, decision)
    if decision.verdict == STABLE and conserved:
        return 0.0, 0j
    return fastest_wave(branches, decision)


def _site_by_site(model: Model, topology: Topology) -> Stability:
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
