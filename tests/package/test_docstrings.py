"""Every public name has a numpydoc docstring. pytest runs their examples as doctests."""

import inspect
from types import ModuleType

import interface
import pytest
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import Validator, validate

import bullwhip as bw

WAIVED = {
    "GL01",  # The summary stands on the line of the opening quotes.
    "GL02",  # A docstring of one line closes on that line.
    "SS02",  # A summary may begin with a symbol, such as z or d/dt.
    "SS05",  # A summary names what is returned, and need not begin with a verb.
    "PR08",  # So may a description,
    "RT04",  # also that of a result.
    "ES01",  # An extended summary is optional,
    "SA01",  # and so is See Also.
}


def public(module=bw):
    """The public functions and classes, by their public names."""
    for name in dir(bw) if module is bw else module.__all__:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from public(value)
        elif inspect.isfunction(inspect.unwrap(value)) or inspect.isclass(value):
            yield f"{module.__name__}.{name}", value


def members(cls):
    return sorted({member.partition("(")[0] for member in interface.members(cls)})


def is_our_method(cls, name):
    value = getattr(cls, name, None)
    is_method = inspect.isfunction(value) or inspect.ismethod(value)
    return is_method and value.__module__.startswith("bullwhip.")


PUBLIC = dict(public())
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
METHODS = [
    f"{name}.{member}"
    for name, cls in CLASSES.items()
    for member in members(cls)
    if is_our_method(cls, member)
]


def faults(name, waived=()):
    return [error for error in validate(name)["errors"] if error[0] not in {*WAIVED, *waived}]


@pytest.mark.parametrize("name", [*PUBLIC, *METHODS])
def test_a_docstring_follows_numpydoc_and_has_an_example(name):
    is_result = name in CLASSES and name.rpartition(".")[2] not in interface.CONSTRUCTED
    # Only the package constructs a result, so its arguments are no concern of the user's.
    assert faults(name, waived=["PR01"] if is_result else []) == []
    assert ">>>" in inspect.getdoc(Validator._load_obj(name))


@pytest.mark.parametrize("name", CLASSES)
def test_every_attribute_is_described(name):
    cls = CLASSES[name]
    sections = get_doc_object(cls, config={"show_class_members": False})
    entries = [*sections["Attributes"], *sections["Parameters"]]
    listed = {word.strip() for entry in entries if entry.desc for word in entry.name.split(",")}
    for member in set(members(cls)) - listed - set(dir(BaseException)):
        value = inspect.getattr_static(cls, member, None)
        has_own_text = hasattr(value, "__get__") and value.__doc__
        assert has_own_text or is_our_method(cls, member), f"{name}.{member} is not described."


def test_an_argument_that_is_left_out_is_noticed(monkeypatch):
    monkeypatch.setattr(bw.stability, "__doc__", "The verdict.")
    assert {"PR01", "RT01", "EX01"} <= {code for code, _ in faults("bullwhip.stability")}
