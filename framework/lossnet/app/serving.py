"""The server: one page, on loopback."""

import errno
import re
import secrets
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import uvicorn
from shiny import App, Inputs, Outputs, Session, ui
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route

from lossnet.app import uploads, workers
from lossnet.app.guard import LOOPBACK, Guard
from lossnet.app.markup import fragment
from lossnet.app.steps import best, start, take_away, today, trying
from lossnet.app.visit import Visit
from lossnet.app.work import opening
from lossnet.core.errors import InputError
from lossnet.hooks import registry
from lossnet.network.network import Network

_PARTING_SECONDS = 2  # for requests in hand at Ctrl-C


def serve(
    network: Network | None, warnings: Sequence[str], port: int, announce: Callable[[str], None]
) -> None:
    """Serve until interrupted. Every visit starts from `network`, whose reading gave `warnings`."""
    with _listen(port) as listener, workers.warming_up():
        port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
        config = uvicorn.Config(
            Guard(_application(network, warnings), port, token),
            lifespan="off",
            log_level="warning",
            access_log=False,  # it would hold the token
            ws_ping_interval=None,  # a laptop that sleeps must not end the visit
            timeout_graceful_shutdown=_PARTING_SECONDS,
        )
        server = uvicorn.Server(config)
        # uvicorn raises the signal again once it has shut down. An exit lets Python tidy up too.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        if hasattr(signal, "SIGHUP"):  # so that closing the terminal deletes the uploads too
            signal.signal(signal.SIGHUP, server.handle_exit)
        announce(f"http://{LOOPBACK}:{port}/?token={token}")
        server.run([listener])


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        why = "is in use" if error.errno == errno.EADDRINUSE else "is not open to this user"
        raise InputError(f"--port {port} {why}. Choose another, or leave it out.") from None


def _application(network: Network | None, warnings: Sequence[str]) -> Starlette:
    visits: dict[str, Visit] = {}

    def begin(_: Inputs, __: Outputs, session: Session) -> None:
        visit = visits[session.id] = Visit(session)

        @session.on_ended
        async def _end() -> None:
            await visits.pop(session.id).end()

        for step in (start, today, trying, best, take_away):
            step.wire(visit)
        if network is not None:
            visit.reading.start(opening.given, network, warnings, then=visit.open)

    async def transfer(request: Request) -> Response:
        if (visit := visits.get(request.path_params["visit"])) is None:
            return PlainTextResponse("This visit has ended. Reload the page.", 404)
        if request.method == "PUT":
            return await visit.uploads.receive(request)
        return await take_away.download(visit, request)

    return Starlette(
        routes=[
            Route("/visits/{visit}/uploads/{batch:int}", transfer, methods=["PUT"]),
            Route("/visits/{visit}/downloads/{answer}/{kind}", transfer, methods=["GET"]),
            Mount("/", _page(begin)),
        ]
    )


def _page(server: Callable[[Inputs, Outputs, Session], None]) -> App:
    document = fragment(
        "page.document",
        examples=opening.EXAMPLES,
        topologies=registry.entries("topologies"),
        uploads=uploads,
    )
    static = {"/static": Path(__file__).with_name("static")}
    page = App(ui.page_html(document), server, static_assets=static)
    # Shiny's one inline script turns on its spinners. The page has its own, and allows none inline.
    rendered: Any = page.ui
    rendered["html"] = re.sub("<script>.*?</script>", "", rendered["html"])
    return page
