"""Where a command's answer goes."""

from pathlib import Path

import attrs

from lossnet.cli.terminal import display
from lossnet.files.writing import require_writable
from lossnet.output import Output


@attrs.frozen
class Destination:
    """Make it before the work starts, so that a bad path is refused at once."""

    as_json: bool
    report: Path | None = None
    export: Path | None = None
    force: bool = False

    def __attrs_post_init__(self) -> None:
        for path in filter(None, (self.report, self.export)):
            require_writable(path, self.force)

    def send(self, output: Output) -> None:
        if self.as_json:
            print(output.to_json())
        else:
            display(output)
