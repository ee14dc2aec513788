"""`bullwhip figures`."""

from __future__ import annotations

from typing import Any

import click

import bullwhip as bw

from .common import json_option
from .output import Output


@click.command()
@click.argument("strategy", default="C")
@click.option(
    "--out", required=True, metavar="DIR", help="The folder for the pictures and their data."
)
@click.option("--suppliers", type=int, default=200, show_default=True)
@click.option("--t-end", type=float, default=20_000, show_default=True)
@click.option("--seed", type=int, default=0, show_default=True)
@json_option
def figures(strategy: str, out: str, as_json: bool, **setup: Any) -> None:
    """Draw the paper's nine figures. Figure 1 sketches STRATEGY: a letter, or weights."""
    files = [str(path) for path in bw.paper.write_figures(out, strategy=strategy.strip(), **setup)]
    output = Output(as_json)
    output.section("Written", "\n".join(files), files=files)
    output.close()
