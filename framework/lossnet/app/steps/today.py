"""Step 2: how the network does as it is."""

from shiny import reactive

from lossnet.app.markup import fragment
from lossnet.app.visit import Visit
from lossnet.app.work import answers, opening


def wire(visit: Visit) -> None:
    shown = visit.answers["today"]
    measuring, saving = visit.job(visit.reports), visit.job(visit.files)

    @reactive.effect
    def _() -> None:
        saving.cancel()
        if opened := visit.opened():
            shown.set(None)
            asked = visit.network(), opened.capacity, visit.settings()
            measuring.start(answers.today, *asked, then=shown.set)

    @visit.on("numbers")
    def _(fields: dict[str, str]) -> None:
        saving.start(opening.with_today, visit.opened(), fields, then=visit.revise)

    @visit.output
    def today_numbers() -> str:
        return fragment("controls.today", opened=opened) if (opened := visit.opened()) else ""

    @visit.output
    def today_status() -> str:
        return saving.status("Saving") + measuring.status("Working out the figures")

    @visit.output
    def today_answer() -> str:
        return answer.summary + answer.details if (answer := shown()) else ""
