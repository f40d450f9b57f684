"""Part of step 3: plans are pinned as scenarios, and compared."""

from collections.abc import Callable

from shiny import reactive

from lossnet.app.markup import fragment
from lossnet.app.visit import Visit
from lossnet.app.work import controls, pins
from lossnet.app.work.answers import Trial


def wire(visit: Visit, wanted: Callable[[], Trial | None]) -> None:
    """`wanted` gives what is being tried, which is None while a field has a mistake."""
    shown = visit.answers["scenarios"]
    pinning, comparing = visit.job(visit.files), visit.job(visit.reports)

    @visit.on("pin")
    def _(fields: dict[str, str]) -> None:
        if trial := wanted():
            pinning.start(pins.pinned, trial, visit.pins(), fields["name"], then=visit.pins.set)
        else:
            pinning.cancel("Nothing was pinned, since a field has a mistake. Mend it first.")

    @visit.on("unpin")
    def _(number: str) -> None:
        kept = (pin for n, pin in enumerate(visit.pins().items()) if n != int(number))
        visit.pins.set(dict(kept))

    @visit.on("recall")
    def _(number: str) -> None:
        changes = dict(enumerate(visit.pins().values())).get(int(number))
        if changes is not None and (opened := visit.opened()):
            visit.try_out(controls.plan_of(opened.controls, changes) or visit.plan())

    @reactive.effect
    def _() -> None:
        shown.set(None)
        pinning.cancel()
        comparing.cancel()
        if (opened := visit.opened()) and visit.pins():
            asked = visit.network(), opened.capacity, visit.pins(), visit.settings()
            comparing.start(pins.compared, *asked, then=shown.set)

    @visit.output
    def pins_list() -> str:
        opened, pinned = visit.opened(), visit.pins()
        if opened is None:
            return ""
        can_try = {x: controls.plan_of(opened.controls, y) is not None for x, y in pinned.items()}
        return fragment("controls.pins", can_try=can_try)

    @visit.output
    def pins_status() -> str:
        return pinning.status("Pinning") + comparing.status("Comparing the scenarios")

    @visit.output
    def pins_answer() -> str:
        if (answer := shown()) is None:
            return ""
        return fragment("answers.guessed", opened=visit.opened()) + answer.summary + answer.details
