"""Step 1: an example, a network, a log or a table of travel times."""

from typing import Any

from shiny import reactive

from lossnet.app.markup import fragment
from lossnet.app.visit import Visit
from lossnet.app.work import opening
from lossnet.app.work.opening import Opened, Preview


def wire(visit: Visit) -> None:
    preview, building = reactive.value[Preview | None](None, name="preview"), visit.job(visit.files)

    def take(found: Opened | Preview) -> None:
        building.cancel()
        table = found if isinstance(found, Preview) else None
        preview.set(table)
        visit.uploads.keep(table.folder if table else None)
        if isinstance(found, Opened):
            visit.open(found)
        else:
            visit.go("columns")

    @visit.on("example")
    def _(name: str) -> None:
        visit.reading.start(opening.example, name, then=take)

    @visit.on("topology")
    def _(fields: dict[str, str]) -> None:
        visit.reading.start(opening.topology, fields["name"], then=take)

    @visit.on("upload")
    def _(sent: dict[str, Any]) -> None:
        if sent.get("error"):
            visit.reading.cancel(sent["error"])
        else:
            folder = visit.uploads.folder(int(sent["batch"]))
            visit.reading.start(opening.uploaded, folder, sent["encoding"] or None, then=take)

    @visit.on("sheet")
    def _(fields: dict[str, str]) -> None:
        if table := preview():
            arguments = table.folder, table.encoding, fields["sheet"]
            visit.reading.start(opening.uploaded, *arguments, then=take)

    @visit.on("log")
    def _(fields: dict[str, str]) -> None:
        visit.reading.cancel()
        building.start(opening.fitted, preview(), fields, then=visit.open)

    @visit.on("zones")
    def _(fields: dict[str, str]) -> None:
        visit.reading.cancel()
        building.start(opening.from_zones, preview(), fields, then=visit.open)

    @visit.on("settings")
    def _(fields: dict[str, str]) -> None:
        visit.settings.set({key: value.strip() for key, value in fields.items() if value.strip()})

    @visit.output
    def reading_status() -> str:
        return visit.reading.status("Reading")

    @visit.output
    def columns() -> str:
        return fragment("start.columns", preview=table) if (table := preview()) else ""

    @visit.output
    def building_status() -> str:
        return building.status("Building the network")

    @visit.output
    def fitted() -> str:
        fit, table = visit.answers["fit"](), preview()
        is_on_show = fit and table and fit.question.log == table.file
        return fragment("start.fitted", fit=fit) if is_on_show else ""

    @visit.output
    def subject() -> str:
        opened = visit.opened()
        with reactive.isolate():
            chosen = visit.settings()
        return fragment("page.subject", opened=opened, chosen=chosen) if opened else ""
