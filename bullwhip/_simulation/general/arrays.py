"""The arrays of the general time loop.

A row has one column for each site, then one for u+1, and then padding up to whole vectors.
"""

from __future__ import annotations

from typing import NamedTuple

from bullwhip._base.numbers import Array

LINE, RING, NETWORK = range(3)
SET, ADD, DISTURB = range(3)  # what a signal does to its row
BULK, NEAR_END, AT_END, IDLE = range(4)  # a column's role: which equations it follows
DEGREE = 7  # of the polynomial over a step, at most
RUNNING, FINISHED, FAILED = range(3)
NUDGE = 1e-14  # of a time: puts it on the proper side of a jump, despite rounding
CLOSE = 4e-15  # of a time: within this, two times are one


class System(NamedTuple):
    """The model on its topology."""

    rows: Array
    operations: Array  # kind, row filled, row read, a detail, whether masked, whether remembered
    beyond: Array  # what each shift brings in
    starts: Array  # where the links of each vector of sites begin, in a network
    customers: Array  # by link and lane
    shares: Array
    edges: Array  # the first column of each vector that holds a site near an end
    shape: int
    u: int
    fields: int
    address: int  # of the compiled rates


class Feeds(NamedTuple):
    """Signals up to the time `horizon`, each a sine plus straight pieces that start at knots."""

    targets: Array  # action, row, first column, columns, first knot, last knot, first value, values
    waves: Array  # amplitude, angular frequency, constant
    knots: Array
    values: Array
    slopes: Array
    stops: Array  # times at which a step must end. The last is infinite.
    horizon: float


class History(NamedTuple):
    """The rows that are read late. Step n runs from times[n] to times[n + 1].

    In the time loop `values` is a ring, in which step 0 has the place count[1].
    """

    times: Array
    values: Array  # by step, node, delayed row and column
    count: Array  # type: ignore[assignment]  # of steps
    nodes: Array  # as parts of a step
    weights: Array  # barycentric ones, and room for those of one reading
    delays: Array  # by delayed row and column
    alike: Array  # whether all sites have one delay


class Scheme(NamedTuple):
    """A method as sums of slopes: sum n is Σ weights[n, k] · slopes[slots[n, k]], for k < terms[n].

    First come the stages, then two error estimates, then the polynomial's `DEGREE` coefficients.
    The last sum is room for one point of the polynomial.
    """

    weights: Array
    slots: Array
    terms: Array
    times: Array  # of the stages, as parts of a step
    nodes: Array  # the history's node that a stage fills, or −1
    slopes: int  # how many stages give one. The others only serve the history.
    new: int  # the stage whose state ends the step
    order: int
    adaptive: bool


class Course(NamedTuple):
    """A run's settings and its progress."""

    state: Array  # flat, by field and column
    new: Array  # the state at the end of the step under way
    slopes: Array
    clock: Array  # the time, and the next step's length
    counts: Array  # fixed steps done, frames saved, whether the first stage is known, rejections
    extremes: Array  # the first field's lowest and highest value, by column
    frames: Array
    frame_times: Array
    start: float
    dt: float
    longest: float
    memory: float  # how far back the history must reach
    measure_from: float
    rtol: float
    atol: float
