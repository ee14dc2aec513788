"""An error keeps its cause and its remedy apart, also on its way back from another process."""

import pickle
from pathlib import Path

import pytest

import bullwhip as bw
from bullwhip._base.errors import missing_extra, unknown


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (bw.BullwhipError("Why.", "How."), "Why. How."),
        (bw.DivergedError("Why.", remedy="How."), "Why. How."),
        (
            bw.DivergedError("Why.", [1], remedy="How."),
            "Why. How. This error's .run holds the run up to then.",
        ),
        (bw.Interrupted("Why.", [1], remedy="How."), "Why. How."),
    ],
)
def test_cause_remedy_and_run_survive_pickling(error, message):
    for copy in (error, pickle.loads(pickle.dumps(error))):
        assert type(copy) is type(error)
        assert (copy.cause, copy.remedy, str(copy)) == ("Why.", "How.", message)
        assert getattr(copy, "run", None) == getattr(error, "run", None)


def test_without_a_remedy_the_message_is_the_cause():
    error = bw.BullwhipError("Why.")
    assert (error.cause, error.remedy, str(error)) == ("Why.", "", "Why.")


def test_a_missing_extra_is_an_import_error_with_a_remedy():
    error = pickle.loads(pickle.dumps(missing_extra("This", "dask", "cluster")))
    assert isinstance(error, ImportError)
    assert error.remedy == "Install it with: pip install dask"


def test_an_unknown_name_gets_the_likeliest_one():
    error = unknown("parameter", "Tau", ["T", "tau"])
    assert error.cause == "No parameter 'Tau'."
    assert error.remedy == "Did you mean 'tau'? This model has T, tau."


@pytest.mark.parametrize(
    ("order_rate", "cause", "remedy"),
    [
        ("2x", "found 'x' where an operator should be.", "Write a product with *, as in 2*x."),
        ("x + k", "so it cannot name a parameter.", "Choose another name, such as k0."),
        ("x*(sin(1)^2 + cos(1)^2 - 1)", "cannot be told from zero.", "Write its value."),
    ],
)
def test_a_wrapped_error_keeps_its_remedy_apart(order_rate, cause, remedy):
    Path("model.toml").write_text(f'strategy = "A"\norder_rate = "{order_rate}"', "utf-8")
    with pytest.raises(bw.BullwhipError) as caught:
        bw.read_model("model.toml")
    assert caught.value.cause.startswith("model.toml: Cannot read the order rate")
    assert caught.value.cause.endswith(cause)
    assert caught.value.remedy == remedy
