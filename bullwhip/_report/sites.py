"""What a finite chain does at each of its sites: where it rests, and how much it amplifies."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from bullwhip._analysis.stability.response import Response, response
from bullwhip._base.errors import BullwhipError
from bullwhip._base.results import table
from bullwhip._model.core.model import Model, point_of
from bullwhip._model.core.topology import Ring, Topology
from bullwhip._model.sites.lattice import lattice

from .findings import attempt

_MOST_ROWS = 12


class Sites:
    def __init__(self, model: Model, topology: Topology, is_stable: bool) -> None:
        self.model, self.topology, self.is_stable = model, topology, is_stable
        self.labels = topology.labels.tolist()
        self.steady = dict(
            zip(model.fields, lattice(point_of(model), topology).steady[:, :-1], strict=True)
        )

    @cached_property
    def response(self) -> Response | BullwhipError:
        def with_peaks() -> Response:
            found = response(self.model, self.topology)
            found.peak_gain  # noqa: B018  It is worked out on demand, and may be refused.
            return found

        if isinstance(self.topology, Ring):
            return BullwhipError("A ring has no end to drive.")
        if not self.is_stable:
            return BullwhipError("Only a stable chain settles to a response.")
        return attempt(with_peaks)

    @property
    def summary(self) -> str:
        if isinstance(found := self.response, BullwhipError):
            return f"There are no gains. {found}"
        worst, name = self._worst, found.output
        period = float(found.peak_period[worst])
        swings = f"swings with the period {period:.4g}" if period < math.inf else "slow changes"
        return (
            f"The gain from {name} at the downstream end to {name} at a site is at most "
            f"{self._gain(found, worst)}: at site {self.labels[worst]}, for {swings}."
        )

    @property
    def _worst(self) -> int:
        found = self.response
        return 0 if isinstance(found, BullwhipError) else int(np.argmax(found.log10_peak_gain))

    @staticmethod
    def _gain(found: Response, site: int) -> str:
        log = float(found.log10_peak_gain[site])
        return f"{10**log:.6g}" if log < 300 else f"10^{log:.2f}"

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Headers and rows. Of many sites, evenly spaced ones and the one that amplifies most."""
        spaced = np.linspace(0, self.topology.u - 1, _MOST_ROWS - 1).round().astype(int)
        shown = range(self.topology.u) if self.topology.u <= _MOST_ROWS else {*spaced, self._worst}
        headers, rows = ["site", *(f"steady {name}" for name in self.steady)], []
        found = self.response
        for site in sorted(shown):
            rows.append([str(self.labels[site]), *(f"{v[site]:.6g}" for v in self.steady.values())])
            if isinstance(found, Response):
                rows[-1] += [self._gain(found, site), f"{found.peak_period[site]:.4g}"]
        return headers + ["peak gain", "at the period"] * isinstance(found, Response), rows

    def __str__(self) -> str:
        return f"{self.summary}\n{table(*self.table())}"
