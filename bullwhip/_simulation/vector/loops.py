"""What kernels are built from: numba's options, and loops over sites that run in whole vectors.

LLVM's own vectoriser gives up on a loop for many small reasons, and interleaves too little to
hide the latency of a long formula. These loops state their vectors outright.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import DOUBLE, INDEX, WORD, Lanes, shaped, spread, where

# No fast-math: results must not depend on what the compiler makes of a particular loop.
# Kernels allocate nothing, and without numba's runtime (_nrt) no step pays for counting references.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
inline = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot ask every processor.
        return ""


FEATURES = _host_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# The widths of loops, in floats. The narrow one fills a register of AVX-512, or else of AVX.
NARROW = 8 if "+avx512f" in FEATURES.split(",") else 4
# The widest fills several registers, so that the processor has independent work to overlap.
WIDE = 4 * NARROW
SINGLE = 1
WIDTHS = WIDE, NARROW, SINGLE
LANES = 32  # a multiple of the widths on every processor

FLOAT_BYTES = 8
_CACHE_LINE = 8  # floats


def aligned(*shape: int, first: int = 0) -> np.ndarray:
    """Zeros, whose rows are padded so that column `first` of each starts a cache line.

    The values just before and just after the array may be read.
    """
    *outer, columns = shape
    padded = *outer, columns + -columns % _CACHE_LINE
    size = math.prod(padded)
    memory = np.zeros(size + 3 * _CACHE_LINE)  # a line before, a line after, and one to align
    misalignment = -(memory.ctypes.data // FLOAT_BYTES + first) % _CACHE_LINE
    start = _CACHE_LINE + misalignment
    return memory[start : start + size].reshape(padded)


class Index:
    """A whole number. With `runs`, it stands for itself and those after it, one in each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, runs: bool = False) -> None:
        self.builder = builder
        self.value = value
        self.runs = runs

    def __add__(self, other: Index | int) -> Index:
        runs = self.runs or (isinstance(other, Index) and other.runs)
        return Index(self.builder, self.builder.add(self.value, _word(other)), runs)

    __radd__ = __add__

    def __rmul__(self, factor: int) -> Index:
        return Index(self.builder, self.builder.mul(self.value, WORD(factor)))

    def __floordiv__(self, period: int) -> Index:
        """As for %, the period must be a multiple of the width. So all lanes agree."""
        return Index(self.builder, self.builder.udiv(self.value, WORD(period)))

    def __mod__(self, period: int) -> Index | int:
        """A period other than 1 must be a multiple of the width, like the loop's start."""
        if period == 1:
            return 0
        return Index(self.builder, self.builder.urem(self.value, WORD(period)), self.runs)


def _word(index: Index | int) -> ir.Value:
    return index.value if isinstance(index, Index) else WORD(index)


class Cells:
    """A contiguous array of float64 or int64, as the body of a loop sees it.

    A single index counts through all of it.
    Only the last index may run, or be a list with one for each lane. No index is checked.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        data: ir.Value,
        shape: list[ir.Value],
        *,
        integer: bool,
        width: int,
    ) -> None:
        self.builder = builder
        self.data = data
        self.shape = shape
        self.integer = integer
        self.width = width
        self.before_loop = builder.block

    def _address(self, indices: tuple[Index | int, ...], width: int = 1) -> ir.Value:
        offset = _word(indices[0])
        for length, index in zip(self.shape[1:], indices[1:], strict=len(indices) > 1):
            offset = self.builder.add(self.builder.mul(offset, length), _word(index))
        kind = shaped(WORD if self.integer else DOUBLE, width).as_pointer()
        return self.builder.bitcast(self.builder.gep(self.data, [offset]), kind)

    def _load(self, indices: tuple[Index | int, ...], width: int = 1) -> ir.Value:
        return self.builder.load(self._address(indices, width), align=FLOAT_BYTES)

    def __getitem__(self, key: Any) -> Any:
        """`Lanes` from floats. From integers an `Index`, or a list of them if the key runs."""
        builder = self.builder
        indices = key if isinstance(key, tuple) else (key,)
        *outer, last = indices
        runs = getattr(last, "runs", False)
        if self.integer:
            if not runs:
                return Index(builder, self._load(indices))
            return [Index(builder, self._load((*outer, last + n))) for n in range(self.width)]
        if runs:
            return Lanes(builder, self._load(indices, self.width))
        if isinstance(last, list):
            gathered = shaped(DOUBLE, self.width)(ir.Undefined)
            for lane, index in enumerate(last):
                one = self._load((*outer, index))
                gathered = builder.insert_element(gathered, one, INDEX(lane))
            return Lanes(builder, gathered)
        if all(isinstance(index, int) for index in indices):
            # LLVM would read it anew in each round, for fear that the loop had changed it.
            with builder.goto_block(self.before_loop):
                return spread(builder, self._load(indices), self.width)
        return spread(builder, self._load(indices), self.width)

    def __setitem__(self, key: Any, number: Lanes) -> None:
        indices = key if isinstance(key, tuple) else (key,)
        self.builder.store(number.value, self._address(indices, self.width), align=FLOAT_BYTES)


def across(*widths: int) -> Callable[[Callable[..., Lanes | None]], Any]:
    """From `body(j, *arguments)`, make `loop(start, stop, *arguments)` for numba's code to call.

    The loop takes as many j as it can at each of the `widths` in turn, so the last must divide
    its length. The body works on `Lanes`, and must not read what another j writes. Its arguments
    are floats, whole numbers, and contiguous arrays of either. If it returns a number, the loop
    returns the largest, or 0 if that is larger. NaN counts as infinite.
    """
    return partial(_loop, widths)


def _loop(widths: tuple[int, ...], body: Callable[..., Lanes | None]) -> Any:
    """A numba intrinsic that writes one loop for each width, wherever it is called."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, packed: Any) -> ir.Value:
        given = list(zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True))
        start, stop = (context.cast(builder, value, kind, types.int64) for kind, value in given[:2])
        largest = Lanes(builder, DOUBLE(0))
        for width in widths:
            left_over = builder.srem(builder.sub(stop, start), WORD(width))
            end = builder.sub(stop, left_over)
            peak = _Variable(spread(builder, largest.value, width))
            arguments = [_argument(context, builder, kind, x, width) for kind, x in given[2:]]
            with _counting(builder, start, end, width) as j:
                result = body(Index(builder, j, runs=True), *arguments)
                if result is not None:
                    without_nan = where(result < math.inf, result, math.inf)
                    peak.set(_larger(without_nan, peak.get()))
            if result is not None:
                largest = _largest_lane(peak.get())
            start = end
        return largest.value

    def loop(context: Any, *arguments: types.Type) -> Any:
        return types.float64(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(loop)


def _argument(
    context: Any, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, width: int
) -> Cells | Lanes | Index:
    """One of numba's values, as the body of a loop of this width sees it."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        shape = cgutils.unpack_tuple(builder, array.shape)
        return Cells(builder, array.data, shape, integer=kind.dtype == types.int64, width=width)
    if isinstance(kind, types.CPointer):
        return Cells(builder, value, [], integer=kind.dtype == types.int64, width=width)
    if isinstance(kind, types.Float):
        return spread(builder, value, width)
    return Index(builder, context.cast(builder, value, kind, types.int64))


@contextmanager
def _counting(
    builder: ir.IRBuilder, start: ir.Value, stop: ir.Value, step: int
) -> Iterator[ir.Value]:
    """A loop that LLVM neither unrolls nor vectorises, which would only slow the compilation."""
    with cgutils.for_range_slice(builder, start, stop, WORD(step)) as (j, _):
        yield j
        last = builder.block
    module = builder.module
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))  # It must name itself first.
    hints.operands = hints, module.add_metadata(["llvm.loop.disable_nonforced"])
    last.terminator.set_metadata("llvm.loop", hints)


class _Variable:
    """`Lanes` that change from one round of a loop to the next."""

    def __init__(self, first: Lanes) -> None:
        self.builder = first.builder
        self.place = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> Lanes:
        return Lanes(self.builder, self.builder.load(self.place))

    def set(self, number: Lanes) -> None:
        self.builder.store(number.value, self.place)


def _larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


def _largest_lane(x: Lanes) -> Lanes:
    """The maximum over the lanes, by comparing each with a partner ever closer to it."""
    builder = x.builder
    gap = x.width // 2
    while gap:
        partners = shaped(INDEX, x.width)([lane ^ gap for lane in range(x.width)])
        x = _larger(x, Lanes(builder, builder.shuffle_vector(x.value, x.value, partners)))
        gap //= 2
    return x if x.width == 1 else Lanes(builder, builder.extract_element(x.value, INDEX(0)))


def summed(first: Lanes, start: Index | int, stop: Index, term: Callable[[Index], Lanes]) -> Lanes:
    """first + term(start) + … + term(stop − 1), within the body of a loop."""
    builder = first.builder
    total = _Variable(first)
    with _counting(builder, _word(start), stop.value, 1) as n:
        total.set(total.get() + term(Index(builder, n)))
    return total.get()
