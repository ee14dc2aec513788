"""What a user's measure computes, as digests of its code and of all that the code reads."""

from __future__ import annotations

import dataclasses
import dis
import enum
import functools
import hashlib
import importlib.util
import io
import itertools
import logging
import operator
import random
import re
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np
import sympy as sp

from bullwhip._model.core.model import Model, as_document
from bullwhip._model.expressions.printing import sympy_text

Fingerprint = dict[str, str]  # a digest for each part, by the path to it, as in m.SETTINGS['k']
UNKNOWN = "unknown"  # in place of the digest of a part that cannot be looked into

_MOST_PARTS = 20_000  # More take seconds to find, and swell the store.
_DIGITS = 16  # of a digest: a change goes unnoticed once in 2^64 times
_PICKLE_PROTOCOL = 4
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes, range)
_RANDOM = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_WITHOUT_EFFECT = (logging.Logger, type(threading.Lock()), type(threading.RLock()))
# The names by which code commonly reads files, the environment, or variables that it does not name.
_OUTSIDE = re.compile(
    r"read(lines?|_\w+)?|load(txt|_\w+)?|open_\w+|genfromtxt|fromfile"
    r"|environ|getenv|eval|exec|globals|import_module"
)
_READS_ANY_ATTRIBUTE = {
    *("getattr", "attrgetter", "methodcaller", "vars", "__dict__", "asdict", "astuple"),
    "MATCH_CLASS",  # the instruction of a pattern such as `case Settings(k=k)`
}
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[2]),
)


def fingerprint(name: str, measure: object) -> Fingerprint:
    """The parts of a measure, the same in any process. Installed libraries count by name only."""
    walk = _Walk()
    try:
        walk.visit(name, measure)
        walk.visit_attributes()
    except Exception:  # Objects may raise anything when they are looked at, or nest without end.
        walk.note_unknown(name, "all that it reads")
    if isinstance(measure, FunctionType):  # Its own code counts even if it is installed.
        walk.note(name, _code_summary(measure.__code__))
    return walk.parts


class _TooManyParts(Exception):
    pass


class _Walk:
    """Follows a measure to the functions that it calls and the values that they read.

    Of the user's objects, classes and modules, only attributes that the code names are followed.
    So an object may keep the sweep's result, or a module gain a function, and the store still fits.
    """

    def __init__(self) -> None:
        self.parts: Fingerprint = {}
        self._seen: dict[int, tuple[str, object]] = {}  # Kept alive, no object's id is used again.
        self._names_read: set[str] = set()
        self._attributes: dict[str, tuple[str, object]] = {}  # not yet followed, by their paths
        self._owners: dict[str, list[str]] = {}  # the names of their attributes, by their paths

    def note(self, path: str, summary: object) -> None:
        self.parts[path] = hashlib.sha256(repr(summary).encode()).hexdigest()[:_DIGITS]

    def note_unknown(self, path: str, what: str) -> None:
        self.parts[f"{path} ({what})"] = UNKNOWN

    def visit(self, path: str, value: Any) -> None:
        if len(self.parts) > _MOST_PARTS:
            raise _TooManyParts
        if (text := _plain_text(value)) is not None:
            self.note(path, text)
        elif (name := _library_name(value)) is not None:
            self.note(path, name)
        elif id(value) in self._seen:
            self.note(path, self._seen[id(value)][0])
        else:
            self._seen[id(value)] = path, value
            self.note(path, _public_name(type(value)))
            self._look_into(path, value)

    def visit_attributes(self) -> None:
        """Follow the attributes that are read. A method among them may read further ones."""
        while paths := [p for p, (name, _) in self._attributes.items() if self._is_read(name)]:
            for path in paths:
                self.visit(path, self._attributes.pop(path)[1])
        for owner, names in self._owners.items():  # A new attribute may hide an inherited one.
            self.note(f"{owner}.__dict__", list(filter(self._is_read, names)))

    def _is_read(self, attribute: str) -> bool:
        reads_any = not self._names_read.isdisjoint(_READS_ANY_ATTRIBUTE)
        return reads_any or attribute in self._names_read or _is_special(attribute)

    def _look_into(self, path: str, value: Any) -> None:
        if isinstance(value, operator.attrgetter | operator.methodcaller):
            self._names_read.add(type(value).__name__)
        if isinstance(value, FunctionType):
            self._function(path, value)
        elif isinstance(value, ModuleType):
            self._offer(path, vars(value))
        elif isinstance(value, type):
            self.visit(f"{path}.__bases__", value.__bases__)
            if issubclass(value, enum.Enum):  # Its members can be looked up without being named.
                members = {name: member.value for name, member in value.__members__.items()}
                self.visit(f"{path}.__members__", members)
            self._offer(path, vars(value))
        elif type(value) in (list, tuple):
            self.note(path, (type(value).__name__, len(value)))
            for n, item in enumerate(tuple(value)):
                self.visit(f"{path}[{n}]", item)
        elif type(value) is dict:
            self._dictionary(path, value.copy())
        elif _is_users_object(value):
            self.visit(f"{path}.__class__", type(value))
            self._offer(path, _instance_attributes(value))
        elif isinstance(value, _WITHOUT_EFFECT) or _is_output(value):
            pass
        elif (contents := _contents(value)) is not None:
            self.visit(f"{path}.contents", contents)
        else:
            self.note_unknown(path, type(value).__name__)

    def _offer(self, path: str, attributes: Mapping[str, object]) -> None:
        self._owners[path] = []
        for name, value in sorted(attributes.items()):
            is_bookkeeping = _is_special(name) and not callable(value)
            if not is_bookkeeping and name != "_abc_impl":
                self._attributes[f"{path}.{name}"] = name, value
                self._owners[path].append(name)

    def _dictionary(self, path: str, entries: dict[object, object]) -> None:
        self.visit(f"{path}.keys()", list(entries))
        for n, (key, value) in enumerate(entries.items()):
            self.visit(f"{path}[{_plain_text(key) or f'entry {n}'}]", value)

    def _function(self, path: str, function: FunctionType) -> None:
        code = function.__code__
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                value = cell.cell_contents
            except ValueError:  # The variable has no value yet.
                value = None
            self.visit(f"{path}.{name}", value)
        self.note(f"{path}.__closure__", code.co_freevars)
        self.visit(f"{path}.__defaults__", function.__defaults__)
        self.visit(f"{path}.__kwdefaults__", function.__kwdefaults__)
        if _is_installed(code.co_filename):  # a library's wrapper around the values above
            self.note(path, code.co_qualname)
            return
        # A part of its own, since the function's is overwritten once a cache refers to it.
        self.note(f"{path}.__code__", _code_summary(code))
        self._offer(path, vars(function))
        self._follow_names(path, function)

    def _follow_names(self, path: str, function: FunctionType) -> None:
        """Visit the global variables that a function reads, and mark what it reads from outside."""
        steps = list(_instructions(function.__code__))
        variables = _arguments_of(steps, "LOAD_GLOBAL", "LOAD_NAME")
        attributes = _arguments_of(steps, "LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
        names = variables | attributes | _arguments_of(steps, "IMPORT_FROM")
        self._names_read |= names | ({step.opname for step in steps} & _READS_ANY_ATTRIBUTE)
        defined = sorted(variables & function.__globals__.keys())
        self.note(f"{path}.__globals__", defined)  # A new one may hide a built-in function.
        for name in defined:
            self.visit(f"{path}.{name}", function.__globals__[name])

        outside = set(filter(_OUTSIDE.fullmatch, names))
        if "open" in names and names.isdisjoint({"write", "print"}):
            outside.add("open")
        outside.update(itertools.filterfalse(is_library, _arguments_of(steps, "IMPORT_NAME")))
        for name in sorted(outside):
            self.note_unknown(path, f"its use of {name}")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of a function, with its generator expressions and inner functions."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _arguments_of(steps: list[dis.Instruction], *operations: str) -> set[str]:
    return {step.argval for step in steps if step.opname in operations}


def _code_summary(code: CodeType) -> object:
    """Code without its file, its lines and the names of its local variables."""
    constants = [
        _code_summary(constant) if isinstance(constant, CodeType) else _plain_text(constant)
        for constant in code.co_consts
    ]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    keywords = arguments if len(arguments) > 1 else ()  # Their names say which is which.
    return code.co_code, code.co_exceptiontable, code.co_names, constants, keywords


def _plain_text(value: Any) -> str | None:
    """Numbers, text, and arrays, sequences and sets of them, as text. None for anything else."""
    kind = type(value)
    if kind in _ATOMS:
        return repr(value)
    if kind is slice:
        return _plain_text(("slice", value.start, value.stop, value.step))
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind not in "OT":
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if kind not in (list, tuple, set, frozenset):
        return None
    texts = []
    for item in tuple(value):
        if (text := _plain_text(item)) is None:
            return None
        texts.append(text)
    if kind in (set, frozenset):  # Their order differs from one process to the next.
        texts.sort()
    return f"{kind.__name__}({', '.join(texts)})"


def _contents(value: Any) -> object:
    """What a library's object is made of, or None if that cannot be told."""
    if isinstance(value, (*_RANDOM, set, frozenset)):
        return None
    if isinstance(value, Model):
        return as_document(value)
    if isinstance(value, sp.Basic):
        return sympy_text(value)
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return value.func
    if isinstance(value, np.ufunc):
        return None if "vectorized" in value.__name__ else value.__name__
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    try:
        if hasattr(value, "__wrapped__"):  # a static method, or a cached or compiled function
            return value.__wrapped__
        recipe = value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:  # An object that cannot be pickled may raise anything.
        return None
    if isinstance(recipe, str):
        return getattr(value, "__module__", None), recipe
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _instance_attributes(value: object) -> dict[str, object]:
    slots = [
        name
        for kind in type(value).__mro__
        for name, member in vars(kind).items()
        if isinstance(member, MemberDescriptorType)
    ]
    return {name: getattr(value, name, None) for name in slots} | getattr(value, "__dict__", {})


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_output(value: object) -> bool:
    return isinstance(value, io.IOBase) and (value.closed or not value.readable())


def _is_users_object(value: object) -> bool:
    """Whether only the user's code reads its attributes, since no library's class has a share."""
    bases = [kind for kind in type(value).__mro__[:-1] if kind.__module__ not in ("abc", "typing")]
    return bool(bases) and not any(is_library(kind.__module__) for kind in bases)


def _library_name(value: object) -> str | None:
    """The name of an installed module, class or function. None for anything else."""
    if isinstance(value, ModuleType):
        return value.__name__ if is_library(value.__name__) else None
    if isinstance(value, type):
        return _public_name(value) if is_library(value.__module__) else None
    if isinstance(value, FunctionType) and value.__closure__ is None:
        return _public_name(value) if _is_installed(value.__code__.co_filename) else None
    return None


def _public_name(value: type | FunctionType) -> str:
    """A name without private modules, which move, or the user's own, which may be __main__."""
    module = value.__module__ or ""
    folders = module.split(".") if is_library(module) else []
    public = itertools.takewhile(lambda name: not name.startswith("_"), folders)
    return ".".join([*public, value.__name__])


def is_library(module: str) -> bool:
    """Whether a module belongs to Python or to an installed package."""
    package = module.partition(".")[0]
    if package in sys.modules:
        file = getattr(sys.modules[package], "__file__", None)
    else:
        spec = importlib.util.find_spec(package) if package else None
        file = spec.origin if spec else None
    if file is None:
        # The type of Cython's functions lives in a module without a file.
        return package in sys.stdlib_module_names or package.startswith("_cython_")
    return package != "__main__" and _is_installed(file)


@functools.cache
def _is_installed(file: str) -> bool:
    if file.startswith("<frozen") or file in ("built-in", "frozen"):
        return True
    return any(Path(file).is_relative_to(folder) for folder in _LIBRARY_FOLDERS)
