"""The commands. Each imports its work when it runs, so that --help is quick."""

import logging
import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from .terminal import describe_error, errors

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Target = Annotated[str, typer.Argument(metavar="TARGET", help="file.py[:name] or module:name")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"holdband {version('holdband')}")
        raise typer.Exit


@app.callback()
def options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Hierarchical state machines for process control."""


@app.command()
def demo(out: Out = Path("out")) -> None:
    """Simulate the quadruple tank, from start-up through a sensor failure to shutdown."""
    from .quadruple_tank import scenario
    from .simulate import simulate_and_report

    simulate_and_report(scenario(), "Quadruple tank", out)


@app.command()
def simulate(target: Target, out: Out = Path("out")) -> None:
    """Run a Scenario, and write trace.csv, chart.svg and report.html."""
    from ..plants import Scenario
    from .simulate import simulate_and_report
    from .targets import load

    simulate_and_report(load(target, [Scenario]), Path(target).name, out)


def main() -> None:
    # What the library logs is in the summaries already; `run` shows it as it happens.
    logging.getLogger("holdband").addHandler(logging.NullHandler())
    try:
        app(prog_name="holdband")
    except Exception as error:
        if os.environ.get("HOLDBAND_DEBUG"):
            raise
        errors.print(f"error: {describe_error(error)}", soft_wrap=True)
        sys.exit(2)
