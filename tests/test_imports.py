"""Which part of the package may use which, and which libraries it declares."""

import ast
import re
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions
from importlib.util import resolve_name

import pytest
from reference import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
# The layers below. The other parts join them, and may use any.
MAY_USE = {
    "_model": set(),
    "_analysis": {"_model"},
    "_simulation": {"_model", "__version__"},
    "_demand": {"_model"},
    "models": {"_model"},
}
ONLY_IN = {
    "numba": {"_simulation"},
    "llvmlite": {"_simulation"},
    "matplotlib": {"plot", "_style", "_plot", "paper", "_report.pictures"},
    "hypothesis": {"testing"},
    "click": {"_cli"},
    "distributed": {"_cli.sweep"},
}


def imported(source, package):
    """The full name of everything that a module imports, also inside its functions."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@cache
def imports(folder="bullwhip"):
    """Pairs of a module, named from within the folder, and what it imports."""
    pairs = set()
    for path in (ROOT / folder).rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        names = imported(path.read_text("utf-8"), ".".join(parts[:-1]))
        pairs |= {(".".join(parts[1:]), name) for name in names}
    return sorted(pairs)


def breaks_a_rule(module, name):
    part, (library, inner, *_) = module.split(".")[0], f"{name}.".split(".")
    if library in ONLY_IN:
        return not any(f"{module}.".startswith(f"{home}.") for home in ONLY_IN[library])
    if library != "bullwhip":
        return any(re.fullmatch("_[^_].*", word) for word in name.split(".")) and library != "sys"
    if part in MAY_USE:
        return inner not in MAY_USE[part] | {part}
    return inner == "_cli" and part not in ("_cli", "__main__")


def test_the_import_rules_hold():
    assert ("_analysis.stability", "bullwhip._model.model.Model") in imports()
    assert [pair for pair in imports() if breaks_a_rule(*pair)] == []


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("_model.law", "from .._analysis import stability"),
        ("_analysis.line", "def f():\n from .. import _simulation"),
        ("_simulation.run", "from bullwhip._analysis.dispersion import dispersion"),
        ("_simulation.run", "import bullwhip as bw"),
        ("_analysis.line", "import numba"),
        ("_report.html", "from matplotlib import pyplot"),
        ("_report.html", "from .._cli.common import Output"),
        ("_model.law", "from scipy.sparse._base import issparse"),
    ],
)
def test_a_broken_rule_is_noticed(module, line):
    [name] = imported(line, f"bullwhip.{module.split('.')[0]}")
    assert breaks_a_rule(module, name)


def normal(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def libraries(pairs, own):
    """The distributions that these imports need."""
    tops = {name.split(".")[0] for _, name in pairs} - sys.stdlib_module_names - own
    providers = packages_distributions()
    return {normal(providers.get(top, [top])[0]) for top in tops}


def test_every_library_that_is_imported_is_declared():
    required = {*map(normal, PROJECT["dependencies"])}
    optional = {normal(r) for extra in PROJECT["optional-dependencies"].values() for r in extra}
    used = libraries(imports(), {"bullwhip"})
    assert used - required == {"distributed", "hypothesis"} <= optional
    assert required - used == {"h5netcdf", "h5py"}  # xarray reads and writes through them.
    helpers = {path.stem for path in (ROOT / "tests").glob("*.py")}
    assert libraries(imports("tests"), {"bullwhip", *helpers}) <= required | optional
