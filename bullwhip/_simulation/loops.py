"""What kernels are built from: numba's options, and loops over sites that run in whole vectors.

LLVM's own vectoriser gives up on a loop for many small reasons, and interleaves too little to
hide the latency of a long formula. These loops state their vectors outright.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import DOUBLE, WORD, Lanes, Number, shaped, spread

# No fast-math: results must not depend on what the compiler makes of a particular loop.
# Kernels allocate nothing, and without numba's runtime (_nrt) no step pays for counting references.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
inline = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)

# The widest fills several registers, so that the processor has independent work to overlap.
WIDTHS = WIDE, NARROW, SINGLE = 16, 4, 1


class Index:
    """A whole number. With `runs`, it stands for itself and those after it, one in each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, runs: bool = False) -> None:
        self.builder, self.value, self.runs = builder, value, runs

    def __add__(self, other: Index | int) -> Index:
        runs = self.runs or (isinstance(other, Index) and other.runs)
        return Index(self.builder, self.builder.add(self.value, _word(other)), runs)

    __radd__ = __add__

    def __mod__(self, period: int) -> Index | int:
        """A period other than 1 must be a multiple of the width, like the loop's start."""
        if period == 1:
            return 0
        return Index(self.builder, self.builder.urem(self.value, WORD(period)), self.runs)


def _word(index: Index | int) -> ir.Value:
    return index.value if isinstance(index, Index) else WORD(index)


class _Array:
    """A contiguous array of float64. Only its last index may run. No index is checked."""

    def __init__(self, builder: ir.IRBuilder, array: Any, width: int) -> None:
        self.builder, self.width = builder, width
        self.data, self.shape = array.data, cgutils.unpack_tuple(builder, array.shape)

    def _address(self, key: Any) -> tuple[ir.Value, bool]:
        indices, offset = key if isinstance(key, tuple) else (key,), WORD(0)
        for length, index in zip(self.shape, indices, strict=True):
            offset = self.builder.add(self.builder.mul(offset, length), _word(index))
        runs = getattr(indices[-1], "runs", False)
        kind = shaped(DOUBLE, self.width if runs else 1).as_pointer()
        return self.builder.bitcast(self.builder.gep(self.data, [offset]), kind), runs

    def __getitem__(self, key: Any) -> Lanes:
        address, runs = self._address(key)
        value = self.builder.load(address, align=8)
        return Lanes(self.builder, value) if runs else spread(self.builder, value, self.width)

    def __setitem__(self, key: Any, number: Lanes) -> None:
        self.builder.store(number.value, self._address(key)[0], align=8)


def across(*widths: int) -> Callable[[Callable[..., None]], Any]:
    """From `body(j, *arguments)`, make `loop(start, stop, *arguments)` for numba's code to call.

    The loop takes as many j as it can at each of the `widths` in turn, so the last must divide
    its length. The body works on `Lanes`, and must not read what another j writes. Its arguments
    are floats, whole numbers, and contiguous arrays of floats.
    """
    return partial(_loop, widths)


def _loop(widths: tuple[int, ...], body: Callable[..., None]) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, packed: Any) -> Any:
        def wrapped(kind: Any, value: ir.Value, width: int) -> Any:
            if isinstance(kind, types.Array):
                return _Array(builder, context.make_array(kind)(context, builder, value), width)
            if isinstance(kind, types.Float):
                return spread(builder, value, width)
            return Index(builder, context.cast(builder, value, kind, types.int64))

        given = list(zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True))
        start, stop = (wrapped(*pair, 1).value for pair in given[:2])
        for width in widths:
            end = builder.sub(stop, builder.srem(builder.sub(stop, start), WORD(width)))
            with cgutils.for_range_slice(builder, start, end, WORD(width)) as (j, _):
                body(Index(builder, j, runs=True), *(wrapped(*pair, width) for pair in given[2:]))
            start = end
        return context.get_dummy_value()

    def loop(context: Any, *arguments: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(loop)


def traced(formula: Callable[..., tuple[Number, ...]]) -> Any:
    """Let numba's code call a function of `Lanes` with floats, for a tuple of floats."""

    def results(builder: ir.IRBuilder, values: list[ir.Value]) -> list[ir.Value]:
        numbers = formula(*(Lanes(builder, value) for value in values))
        return [x.value if isinstance(x, Lanes) else DOUBLE(x) for x in numbers]

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, packed: Any) -> Any:
        values = results(builder, cgutils.unpack_tuple(builder, packed[0]))
        return context.make_tuple(builder, signature.return_type, values)

    def function(context: Any, *arguments: Any) -> Any:
        # numba must know how many results there are before it has a place for their code.
        draft = ir.Function(ir.Module(), ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments)), "f")
        count = len(results(ir.IRBuilder(draft.append_basic_block()), list(draft.args)))
        floats = types.StarArgTuple.from_types([types.float64] * len(arguments))
        return types.UniTuple(types.float64, count)(floats), generate

    return intrinsic(function)


@intrinsic
def prefer_wide_vectors(context: Any) -> Any:
    """Let LLVM's vectoriser use 512 bits in the calling function. On Intel it would stop at 256."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # llvmlite's own add() admits only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate
