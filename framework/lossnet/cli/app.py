"""Gathers the commands, and turns failures into messages and exit statuses."""

import contextlib
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer

import lossnet
from lossnet.cli import commands
from lossnet.cli.terminal import complain
from lossnet.core.errors import LossnetError
from lossnet.hooks.registry import NO_PLUGINS

# The commands that --help lists first.
FIRST = (
    "app",
    "optimise",
    "evaluate",
    "frontier",
    "scenarios",
    "fit",
    "control",
    "crosscheck",
    "compare",
    "show",
    "init",
)
INTERRUPTED = 130
UNEXPECTED = 3
# These are taken before or after the command's name.
_SWITCHES = ("--debug", "--no-plugins")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lossnet {lossnet.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
    no_plugins: Annotated[
        bool, typer.Option("--no-plugins", help="Load no third-party plugins.")
    ] = False,
) -> None:
    """How many servers to put at each station of a loss network. Try: lossnet optimise tandem"""


def build(asked: str | None = None) -> typer.Typer:
    """The application. If `asked` names a command, only that one is loaded."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    found = [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]
    for name in [asked] if asked in found else dict.fromkeys([*FIRST, *found]):
        if name in found:
            module = importlib.import_module(f"{commands.__name__}.{name.replace('-', '_')}")
            app.command(name)(module.command)
    return app


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    given = list(sys.argv[1:] if arguments is None else arguments)
    words = [word for word in given if word not in _SWITCHES]
    if words[:1] == ["optimize"]:
        words[0] = "optimise"
    if "--no-plugins" in given:
        os.environ[NO_PLUGINS] = "1"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), contextlib.suppress(BrokenPipeError):
        warnings.showwarning = _show_warning
        try:
            build(words[0] if words else None)(words, prog_name="lossnet")
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except Exception as error:
            if "--debug" in given:
                raise
            sys.exit(_report(error))
    sys.exit(0)


def _report(error: Exception) -> int:
    if isinstance(error, LossnetError):
        complain(str(error), "Error" if error.exit_status == 2 else "No answer")
        return error.exit_status
    complain(f"{type(error).__name__}: {error}. Run again with --debug to see where.", "Unexpected")
    return UNEXPECTED


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    complain(str(message), "Warning")
