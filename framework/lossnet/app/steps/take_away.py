"""Step 5: each answer's report, workbook, network file and command."""

from urllib.parse import quote

from shiny import reactive
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from lossnet.app.markup import fragment
from lossnet.app.visit import ANSWERS, Visit
from lossnet.app.work import downloads
from lossnet.app.work.answers import Found, Shown
from lossnet.app.work.controls import Plan, in_words
from lossnet.app.work.process import Ended, Value
from lossnet.app.workers import Call
from lossnet.network.network import Network


def wire(visit: Visit) -> None:
    @visit.output
    def downloads_list() -> str:
        if (opened := visit.opened()) is None:
            return ""
        found, plan = _answers(visit), visit.plan()
        if plan == Plan():
            found.pop("tried", None)  # it is today's
        if not opened.has_today:
            found.pop("today", None)  # it is a guess
        goals = {x.goal.kind for _, x in found.values() if isinstance(x, Found)}
        return fragment(
            "answers.downloads",
            opened=opened,
            has_own_goal=visit.network() == opened.network and goals <= {"own"},
            found=found,
            tried=in_words(opened.controls, plan.changes),
            kinds=downloads.KINDS,
        )


def _answers(visit: Visit) -> dict[str, tuple[str, Shown]]:
    """By name, each with its title."""
    found = {
        name: (title, shown) for name, title in ANSWERS.items() if (shown := visit.answers[name]())
    }
    opened = visit.opened()
    for shown in visit.earlier():
        is_old = opened and _today(shown.question.network) != _today(opened.network)
        title = "An earlier answer" + (", from before today's numbers changed" if is_old else "")
        found[f"earlier-{shown.question.suffix}"] = title, shown
    return found


def _today(network: Network) -> list[float | None]:
    return [each.today for each in network.decisions]


async def download(visit: Visit, request: Request) -> Response:
    name, kind = request.path_params["answer"], request.path_params["kind"]
    with reactive.isolate():
        (_, shown), pins = _answers(visit).get(name, ("", None)), visit.pins()
    if shown is None or kind not in downloads.KINDS:
        return PlainTextResponse("That answer has changed. Choose it again.", 404)
    error, arguments = "", (kind, shown.question, shown.result, pins, visit.uploads.root)
    async for news in visit.files.run(Call(downloads.file_of, arguments)):
        if isinstance(news, Value):
            file, content = news.value
            disposition = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(file)}"}
            return Response(content, headers=disposition, media_type="application/octet-stream")
        error = news.error if isinstance(news, Ended) else error
    return PlainTextResponse(error, 400)
