"""The command line. Heavy libraries load inside the commands, so that --help is instant."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from bullwhip import __version__
from bullwhip._base.errors import BullwhipError, BullwhipWarning, Interrupted

from .analyze import analyze
from .figures import figures
from .simulate import simulate
from .sweep import sweep


@click.group(
    commands=[analyze, simulate, sweep, figures],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="bullwhip")
def cli() -> None:
    """Stability of supply chains and lattice models.

    A MODEL is a strategy's letter (A, B, C, D, D', E), weights ("0: c0, 2: 1-c0"), a TOML file,
    or one of bando, full_velocity_difference, delayed_optimal_velocity, intelligent_driver,
    hilliges_weidlich, nagatani_lattice and helbing_laemmer.
    """


def _show_warning(message: Warning | str, category: type[Warning], *details: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # Not every terminal has every letter.
    # Weights such as "-1: 0.2, 0: 0.8" would pass for an option.
    words = [
        f" {w}" if w[:1] == "-" and w[1:2].isdigit() and ":" in w else w
        for w in (sys.argv[1:] if arguments is None else arguments)
    ]
    try:
        with warnings.catch_warnings(action="default", category=BullwhipWarning):
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            cli.main(words, prog_name="bullwhip", standalone_mode=False, windows_expand_args=False)
    except click.ClickException as error:
        error.show()
        if "unexpected extra argument" in error.message:
            click.echo(
                "Values go after --set, as in --set c0=0.7, and a file after its flag.", err=True
            )
        sys.exit(2)
    except click.Abort as error:
        stopped = error.__cause__
        message = stopped.cause if isinstance(stopped, Interrupted) else str(stopped or "")
        click.echo(message or "Stopped.", err=True)
        sys.exit(130)
    except BullwhipError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    sys.exit(0)
