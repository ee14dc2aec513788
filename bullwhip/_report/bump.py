"""The small disturbance that starts a run which nothing drives."""

from __future__ import annotations

import numpy as np

from bullwhip._simulation.runs.initial_state import Relative

# The bump is the steady value over this. A larger bump shows growth sooner, and a smaller one
# stays linear for longer.
_STEADY_VALUE_PER_BUMP = 30


def bump(sites: int, at: int, *, keep_total: bool = True) -> Relative:
    """A field's start, relative to its steady state: raised at the site with the index `at`.

    With `keep_total` all sites share an equal loss, so that a conserved total stays that of the
    steady state.
    """
    shape = np.zeros(sites)
    shape[at] = 1
    if keep_total:
        shape -= 1 / sites
    return (shape / _STEADY_VALUE_PER_BUMP).view(Relative)
