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
NARROW = 8 if "+avx512f" in FEATURES.split(",") else 4
# The widest fills several registers, so that the processor has independent work to overlap.
WIDE, SINGLE = 4 * NARROW, 1
WIDTHS = WIDE, NARROW, SINGLE
LANES = 32  # a multiple of the widths on every processor


def aligned(*shape: int, first: int = 0) -> np.ndarray:
    """Zeros, whose rows are padded so that column `first` of each starts a cache line.

    The values just before and just after the array may be read.
    """
    shape = *shape[:-1], -(-shape[-1] // 8) * 8
    memory = np.zeros(math.prod(shape) + 24)
    skip = 8 + -(memory.ctypes.data // 8 + first) % 8
    return memory[skip : skip + math.prod(shape)].reshape(shape)


class Index:
    """A whole number. With `runs`, it stands for itself and those after it, one in each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, runs: bool = False) -> None:
        self.builder, self.value, self.runs = builder, value, runs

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


class _Array:
    """A contiguous array of float64 or int64. A single index counts through all of it.

    Only the last index may run, or be a list with one for each lane. No index is checked.
    """

    def __init__(
        self, builder: ir.IRBuilder, data: Any, shape: list, whole: bool, width: int
    ) -> None:
        self.data, self.shape, self.whole, self.width = data, shape, whole, width
        self.builder, self.before_loop = builder, builder.block

    def _address(self, indices: tuple[Any, ...], width: int = 1) -> ir.Value:
        offset = _word(indices[0])
        for length, index in zip(self.shape[1:], indices[1:], strict=len(indices) > 1):
            offset = self.builder.add(self.builder.mul(offset, length), _word(index))
        kind = shaped(WORD if self.whole else DOUBLE, width).as_pointer()
        return self.builder.bitcast(self.builder.gep(self.data, [offset]), kind)

    def _load(self, indices: tuple[Any, ...], width: int = 1) -> ir.Value:
        return self.builder.load(self._address(indices, width), align=8)

    def __getitem__(self, key: Any) -> Any:
        builder, indices = self.builder, key if isinstance(key, tuple) else (key,)
        *outer, last = indices
        runs = getattr(last, "runs", False)
        if self.whole:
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
        self.builder.store(number.value, self._address(indices, self.width), align=8)


def across(*widths: int) -> Callable[[Callable[..., Lanes | None]], Any]:
    """From `body(j, *arguments)`, make `loop(start, stop, *arguments)` for numba's code to call.

    The loop takes as many j as it can at each of the `widths` in turn, so the last must divide
    its length. The body works on `Lanes`, and must not read what another j writes. Its arguments
    are floats, whole numbers, and contiguous arrays of either. If it returns a number, the loop
    returns the largest, or 0 if that is larger. NaN counts as infinite.
    """
    return partial(_loop, widths)


def _loop(widths: tuple[int, ...], body: Callable[..., Lanes | None]) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, packed: Any) -> Any:
        def wrapped(kind: Any, value: ir.Value, width: int) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                shape = cgutils.unpack_tuple(builder, array.shape)
                return _Array(builder, array.data, shape, kind.dtype == types.int64, width)
            if isinstance(kind, types.CPointer):
                return _Array(builder, value, [], kind.dtype == types.int64, width)
            if isinstance(kind, types.Float):
                return spread(builder, value, width)
            return Index(builder, context.cast(builder, value, kind, types.int64))

        given = list(zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True))
        start, stop = (wrapped(*pair, 1).value for pair in given[:2])
        largest = Lanes(builder, DOUBLE(0))
        for width in widths:
            end = builder.sub(stop, builder.srem(builder.sub(stop, start), WORD(width)))
            peak = _Variable(spread(builder, largest.value, width))
            arguments = [wrapped(*pair, width) for pair in given[2:]]
            with _counting(builder, start, end, width) as j:
                if (result := body(Index(builder, j, runs=True), *arguments)) is not None:
                    peak.set(_larger(where(result < math.inf, result, math.inf), peak.get()))
            start, largest = end, largest if result is None else _largest_lane(peak.get())
        return largest.value

    def loop(context: Any, *arguments: Any) -> Any:
        return types.float64(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(loop)


@contextmanager
def _counting(builder: ir.IRBuilder, start: ir.Value, stop: ir.Value, step: int) -> Iterator[Any]:
    """A loop that LLVM neither unrolls nor vectorises, which would only slow the compilation."""
    with cgutils.for_range_slice(builder, start, stop, WORD(step)) as (j, _):
        yield j
        last = builder.block
    module = builder.module
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))  # It must name itself first.
    hints.operands = hints, module.add_metadata(["llvm.loop.disable_nonforced"])
    last.terminator.set_metadata("llvm.loop", hints)


class _Variable:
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
    builder, gap = x.builder, x.width
    while gap := gap // 2:
        partners = shaped(INDEX, x.width)([lane ^ gap for lane in range(x.width)])
        x = _larger(x, Lanes(builder, builder.shuffle_vector(x.value, x.value, partners)))
    return x if x.width == 1 else Lanes(builder, builder.extract_element(x.value, INDEX(0)))


def summed(first: Lanes, start: Index | int, stop: Index, term: Callable[[Index], Lanes]) -> Lanes:
    """first + term(start) + … + term(stop − 1), within the body of a loop."""
    builder, total = first.builder, _Variable(first)
    with _counting(builder, _word(start), stop.value, 1) as n:
        total.set(total.get() + term(Index(builder, n)))
    return total.get()
