"""Everything that programs may rely on, one promise to a line.

After adding to it on purpose: python tests/interface.py > tests/data/interface.txt
"""

import dataclasses
import inspect
import io
import json
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType
from unittest import mock

import click

import bullwhip as bw
from bullwhip._cli import cli, main

# The other classes are results, which only the package constructs.
CONSTRUCTED = (
    "Demand",
    "Line",
    "Model",
    "Network",
    "Noise",
    "Ring",
    "Series",
    "Sine",
    "Step",
    "Strategy",
)
SHORT = "--suppliers 3 --t-end 20"
COMMANDS = [
    "analyze B --ring --sites 5",
    "analyze A --sites 3",
    "ratio order-up-to --periods 1000",
    f"simulate A {SHORT} --seed 0",
    "simulate A --demand sales.csv --compare B",
    f"sweep A --over T=1 {SHORT}",
    "figures --out figures",
]
NAMED_BY_USERS = ("params", "equations", "steady", "limits", "strategies", "reasons")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def names(module):
    listed = vars(module).get("__all__", []) if module is not bw else dir(bw)
    for name in (name for name in listed if not name.startswith("_")):
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if isinstance(value, ModuleType):
            assert value.__all__
            yield from names(value)
        elif not inspect.isclass(value):
            yield path + (signature(value) if inspect.isfunction(value) else "")
        elif issubclass(value, BaseException):
            yield f"{path} is a {value.__base__.__name__}"
        else:
            yield path + (signature(value) if name in CONSTRUCTED else "")
            yield from (f"{path}.{member}" for member in members(value))


def members(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for name in {*dir(cls), *fields, *inspect.get_annotations(cls)}:
        if not name.startswith("_"):
            value = getattr(cls, name, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield name + (signature(value) if is_method else "")


def flags():
    for name, command in {"": cli, **cli.commands}.items():
        for option in command.params:
            is_argument = isinstance(option, click.Argument)
            for word in (
                [option.name.upper()] if is_argument else option.opts + option.secondary_opts
            ):
                takes = "" if is_argument or option.is_flag else " VALUE" + "..." * option.multiple
                yield " ".join(f"$ bullwhip {name} {word}{takes}".split())


def keys(value, path):
    if isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = f"{path}.{'*' if path.endswith(NAMED_BY_USERS) else key}"
            yield inner
            yield from keys(item, inner)


def json_keys():
    Path("sales.csv").write_text("10\n12\n9\n11\n", "ascii")
    for command in COMMANDS:
        # Drawing would take long, and adds no key.
        undrawn = mock.patch.object(bw.paper, "write_figures", return_value=[])
        with redirect_stdout(io.StringIO()) as output, suppress(SystemExit), undrawn:
            main([*command.split(), "--json"])
        yield from keys(json.loads(output.getvalue()), f"$ bullwhip {command.split()[0]} --json: ")


def promises():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return sorted({*names(bw), *flags(), *json_keys()})


if __name__ == "__main__":
    print("\n".join(promises()))
