"""The `recon` command. Each subcommand is a module with a `command`, imported only when it is named."""

import os
import sys
from importlib import import_module

import typer

from ..errors import InputError

COMMANDS = {
    "check": "Say what is redundant, observable or wrong in a flowsheet, before any data.",
    "reconcile": "Reconcile a table. Each row is a span.",
    "run": "Take a history to reconciled steady spans, and write a report.",
    "design": "Choose the cheapest sensors that meet a study's targets.",
    "profile": "Describe a history: gaps, distributions, noise and correlations, with suggested settings.",
    "read": "Print a data file as it is understood: wide CSV, with notes on stderr.",
    "examples": "List the built-in flowsheets, or write one out as a starting point.",
    "replay": "Feed a history through a live monitor, as if it were arriving.",
    "serve": "Run the HTTP service.",
}


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"recon {version('recon-dvr')}")
        raise typer.Exit


def _top(
    version: bool = typer.Option(False, "--version", callback=_version, help="Print the version."),
) -> None:
    """Process data reconciliation. Exit status: 0 if the job ran, 2 for bad input, 1 for anything else."""


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    app = typer.Typer(
        callback=_top,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, summary in COMMANDS.items():
        command = import_module(f".{name}", __name__).command if arguments[:1] == [name] else lambda: None
        app.command(name, help=summary, short_help=summary)(command)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a narrow console must not fail on ± or a tag
    try:
        app(arguments, prog_name="recon")
    except InputError as error:
        print(f"recon: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        print(f"recon: {error}", file=sys.stderr)
        sys.exit(1)
