import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lossnet.cli import options
from lossnet.cli.inputs import Request
from lossnet.cli.terminal import print_in_utf8
from lossnet.core.text import printable
from lossnet.files.gaps import spelt_out
from lossnet.files.guide import guide
from lossnet.files.network_file import write_network
from lossnet.files.network_text import to_text
from lossnet.hooks import registry


def command(
    topology: Annotated[
        str | None, Argument(help="Default: the first of `lossnet list topologies`.")
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .toml, .json, .yaml, .xlsx or .csv file. Default: TOML on standard output.",
        ),
    ] = None,
    model: options.ModelName = None,
    seed: Annotated[int | None, Option(help="Draw a scenario instead of the usual one.")] = None,
    settings: options.Settings = None,
    encoding: options.Encoding = None,
    force: options.Force = False,
) -> None:
    """Write a network file, or a workbook, to fill in. Given a network file, convert it."""
    request = Request([*(settings or ()), *([] if seed is None else [f"seed={seed}"])])
    network = request.network(
        topology or next(iter(registry.entries("topologies"))), model, encoding
    )
    request.finish()
    if output is None:
        print_in_utf8()
        print(to_text(spelt_out(network), "toml", guide(network, "FILE")), end="")
        return
    files = write_network(network, output, force, guide(network, output.name))
    run = f"lossnet optimise {shlex.quote(str(files[-1]))}"
    print(printable(f"Wrote {', '.join(map(str, reversed(files)))}. Edit, then run: {run}"))
