"""The files that one visit has uploaded."""

import re
import shutil
import tempfile
from pathlib import Path

from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response

from lossnet.core.errors import echo

MOST_BYTES, MOST_FILES = 200 * 2**20, 20  # of the files that are chosen together
TOO_MUCH = (
    f"That is over the limit of {MOST_BYTES // 2**20} MB or {MOST_FILES} files. "
    "Keep the rows and columns that you need, or use the command line, which takes more."
)
_BARE_NAME = re.compile(r"[^/\\:\0-\x1f]+")


class Uploads:
    """Files that are chosen together are a batch, with a folder that only this user can read."""

    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="lossnet-visit-"))
        self._kept: Path | None = None

    def folder(self, batch: int) -> Path:
        return self.root / str(batch) / "network"  # stations.csv names a network after its folder

    async def receive(self, request: Request) -> Response:
        folder = self.folder(request.path_params["batch"])
        folder.mkdir(0o700, parents=True, exist_ok=True)
        name = request.query_params.get("name", "")
        # The server reads no more than the stated length, unless the body comes in chunks.
        size, files = request.headers.get("content-length"), list(folder.iterdir())
        if size is None or "transfer-encoding" in request.headers:
            return PlainTextResponse("An upload must state its size.", 411)
        stored = sum(file.stat().st_size for file in files)
        if len(files) >= MOST_FILES or stored + int(size) > MOST_BYTES:
            return PlainTextResponse(TOO_MUCH, 413)
        if not _BARE_NAME.fullmatch(name):
            return PlainTextResponse(f"{echo(name)} is not a plain file name. Rename it.", 400)
        try:
            with (folder / name).open("xb") as file:
                async for chunk in request.stream():
                    file.write(chunk)
        except (OSError, ClientDisconnect) as error:
            reason = getattr(error, "strerror", "it was cut off")
            return PlainTextResponse(f"{echo(name)} was not stored: {reason}. Try again.", 400)
        return Response(status_code=204)

    def keep(self, folder: Path | None) -> None:
        """Note the one batch that will be read again."""
        self._kept = folder

    def tidy(self, last_read: int) -> None:
        """Delete the batches that are done with. A later one may still be arriving."""
        for batch in map(int, (each.name for each in self.root.glob("[0-9]*"))):
            if batch <= last_read and self.folder(batch) != self._kept:
                shutil.rmtree(self.folder(batch).parent, ignore_errors=True)

    def delete(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)
