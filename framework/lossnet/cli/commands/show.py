from pathlib import Path
from typing import Annotated

from typer import Argument

from lossnet.cli import options
from lossnet.cli.outputs import Destination


def command(
    path: Annotated[
        Path, Argument(metavar="PATH", help="A result saved with --json, or a study's folder.")
    ],
    encoding: options.Encoding = None,
    as_json: options.Json = False,
    report: options.Report = None,
    export: options.Export = None,
    force: options.Force = False,
) -> None:
    """Open a saved result or a study, and run nothing."""
    from lossnet.tasks.show.run import show

    Destination(as_json, report, export, force).send(show(path, encoding))
