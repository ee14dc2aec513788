"""The digest by which stores of bullwhip 0.1 know a measure. They hold it, so it cannot change."""

from __future__ import annotations

import functools
import hashlib
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import NamedTuple

import numpy as np

from .fingerprint import is_library

_DEEPEST = 5  # levels to which a measure is looked into
_CONSTANTS = (int, float, str, tuple, np.ndarray, np.generic)


class ShallowDigest(NamedTuple):
    digest: str
    is_complete: bool  # whether it covers all that the measure reads


def shallow_digest(measure: object) -> ShallowDigest:
    """The digest of a measure's own code and of the plain values that it reads."""
    missed: list[object] = []
    summary = _summary(measure, 0, missed)
    return ShallowDigest(hashlib.sha256(repr(summary).encode()).hexdigest(), not missed)


def _summary(value: object, depth: int, missed: list[object]) -> object:
    if depth > _DEEPEST:
        missed.append(value)
        return None
    inner = functools.partial(_summary, depth=depth + 1, missed=missed)
    if isinstance(value, FunctionType):
        code = value.__code__
        read = [value.__globals__.get(name) for name in code.co_names]
        read += [cell.cell_contents for cell in value.__closure__ or ()]
        missed += [v for v in (*read, value.__kwdefaults__) if _may_be_a_setting(v, code)]
        constants = tuple(v for v in read if isinstance(v, _CONSTANTS))
        return inner((code, value.__defaults__, constants))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, inner(value.co_consts)
    if isinstance(value, functools.partial):
        return inner((value.func, value.args, tuple(sorted(value.keywords.items()))))
    if isinstance(value, tuple):
        return [inner(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, int | float | str | None):
        return value
    missed.append(value)
    return type(value).__name__


def _may_be_a_setting(value: object, code: CodeType) -> bool:
    """Whether a value that the digest leaves out could change the measure's result."""
    if isinstance(value, ModuleType):
        return not is_library(value.__name__)
    is_log = isinstance(value, list) and "append" in code.co_names
    return not (is_log or value is None or isinstance(value, (*_CONSTANTS, BuiltinFunctionType)))
