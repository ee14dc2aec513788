"""The arrays of the general time loop. A row has one column for each site, then one for u+1."""

from __future__ import annotations

from typing import NamedTuple

from .._model.numbers import Array

LINE, RING, NETWORK = range(3)
SET, ADD, DISTURB = range(3)  # what a signal does to its row
RUNNING, FINISHED, FAILED = range(3)
NUDGE = 1e-14  # of a time: puts it on the proper side of a jump, despite rounding
CLOSE = 4e-15  # of a time: within this, two times are one


class System(NamedTuple):
    """The model on its topology."""

    rows: Array
    operations: Array  # kind, row filled, row read, a detail, whether masked, whether remembered
    beyond: Array  # what each shift brings in
    starts: Array  # a network's links, in compressed rows
    customers: Array
    shares: Array
    edges: Array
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
    """The rows that are read late. Step n runs from times[n] to times[n + 1]."""

    times: Array
    values: Array  # by step, node, delayed row and column
    count: Array  # of steps
    nodes: Array  # as parts of a step
    weights: Array  # barycentric ones, and room for those of one reading
    delays: Array  # by delayed row and column
    alike: Array  # whether all sites have one delay


class Course(NamedTuple):
    """A run's settings and its progress."""

    state: Array  # flat, by field and column
    slopes: Array  # the stages, and room for the new state and the error estimates
    curve: Array  # the coefficients of the polynomial over the last step
    clock: Array  # the time, and the next step's length
    counts: Array  # fixed steps done, frames saved, whether the first stage is known, rejections
    low: Array
    high: Array
    frames: Array
    frame_times: Array
    start: float
    dt: float
    longest: float
    measure_from: float
    rtol: float
    atol: float
