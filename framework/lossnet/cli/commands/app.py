import importlib.util
import warnings
import webbrowser
from threading import Thread
from typing import Annotated

from typer import Argument, Option

from lossnet.cli import options
from lossnet.cli.inputs import Request
from lossnet.cli.terminal import complain
from lossnet.core.errors import LossnetError


def command(
    network: Annotated[
        str | None,
        Argument(metavar="[NETWORK]", help="A network file or a topology to start from."),
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65_535, show_default=False, help="Default: any that is free.")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    encoding: options.Encoding = None,
) -> None:
    """Serve a page on this computer, to ask "what if?" and see the answer at once."""
    if importlib.util.find_spec("shiny") is None:
        raise LossnetError(
            "The page needs Shiny for Python, which comes with the extra lossnet[app]. "
            'In lossnet\'s folder, run: pip install ".[app]"'
        )
    with warnings.catch_warnings(record=True) as caught:
        first = Request(None).network(network, encoding=encoding) if network else None

    def announce(address: str) -> None:
        print(address, flush=True)
        complain("open that address in a browser. Ctrl-C here ends it.", "Serving")
        if not no_browser:  # some browsers hold on to their caller
            Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    from lossnet.app.serving import serve

    serve(first, [str(each.message) for each in caught], port, announce)
