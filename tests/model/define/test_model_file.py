import json
from pathlib import Path

import pytest

import bullwhip as bw


def read(text):
    Path("model.toml").write_text(text, "utf-8")
    return bw.read_model("model.toml")


@pytest.mark.parametrize("table", ["", "[params]\n"], ids=["at the top", "under params"])
@pytest.mark.parametrize(
    "values",
    [
        {"T": [1, 2.5, 3]},
        {"delay": 0.25},
        {"delay": "d", "d": 0.25},
        {"loss": [0.01, 0.02], "conversion": 2},
        {"capacity": 0.8, "buffer": 6, "forecast_error": 0.1},
    ],
    ids=str,
)
def test_a_file_takes_what_supply_chain_takes(values, table):
    lines = "\n".join(f"{name} = {json.dumps(value)}" for name, value in values.items())
    assert read(f'strategy = "B"\n{table}{lines}') == bw.supply_chain("B", **values)


def test_a_file_takes_what_model_takes():
    text = 'uniform = false\nequations.y = "a - y[i]"\nsteady.y = 0\nparams.a = [1, 0.5]'
    assert read(text) == bw.Model({"y": "a - y[i]"}, {"y": 0}, None, {"a": [1, 0.5]}, uniform=False)


def test_a_demand_is_no_model():
    with pytest.raises(bw.BullwhipError, match=r"--demand sales\.csv"):
        bw.read_model("sales.csv")


def test_a_block_copied_from_markdown():
    assert read('```toml\nstrategy = "A"\n```\n') == bw.supply_chain("A")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[params]\nT = 1\nstrategy = "A"', "strategy stands inside the table 'params'"),
        ('[equations]\ny = "-y[i]"\nuniform = false', "Move it to the top"),
        ('strategy = "C"\nmarket = 0.1', "letter fixes the market's weight"),
        ("weights = [0.7, 0.3]", r"cannot be \[0.7, 0.3\]. Give a table"),
        ('strategy = "A"\nparams = false', "Give a table"),
        ('format_version = true\nstrategy = "A"', "format_version"),
    ],
)
def test_the_usual_mistakes(text, message):
    with pytest.raises(bw.BullwhipError, match=message):
        read(text)
