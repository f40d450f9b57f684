"""Step 3: the figures follow the controls."""

from shiny import reactive

from lossnet.app.markup import fragment
from lossnet.app.steps import pinning
from lossnet.app.visit import Visit
from lossnet.app.work import answers, controls
from lossnet.app.work.answers import Shown, Trial
from lossnet.core.errors import InputError
from lossnet.tasks.evaluate.result import Evaluation


def wire(visit: Visit) -> None:
    # Each has a process, since a drawing that is no longer wanted cannot be stopped at once.
    quick, sharp = visit.job(), visit.job()
    mistake = reactive.value("", name="mistake")  # in what is typed
    today = reactive.value[Evaluation | None](None, name="today")
    # Each part of the answer, with the trial that it is of. An old one stays until it is replaced.
    summary, details = (
        reactive.value[tuple[Trial, str] | None](None, name=name) for name in ("summary", "details")
    )
    estimated: Trial | None = None
    sharpened: Trial | None = None

    @visit.on("plan")
    def _(fields: dict[str, str]) -> None:
        if (opened := visit.opened()) and fields.get("form") == visit.plan_in_form().serial:
            try:
                plan = controls.read(opened.controls, fields)
            except InputError as error:
                mistake.set(str(error))
                return
            mistake.set("")
            if plan != visit.plan():
                visit.plan.set(plan)

    @visit.on("reset")
    def _(_: str) -> None:
        visit.try_out(controls.Plan())

    @reactive.effect
    def _() -> None:
        visit.plan_in_form()
        mistake.set("")

    @reactive.effect
    def _() -> None:
        opened, shown = visit.opened(), visit.answers["today"]()
        result = shown.result if shown and opened and opened.has_today else None
        today.set(result if isinstance(result, Evaluation) else None)

    @reactive.effect(priority=1)
    def _() -> None:
        visit.opened()
        quick.cancel()
        summary.set(None)
        details.set(None)

    @reactive.calc
    def wanted() -> Trial | None:
        opened, network = visit.opened(), visit.network()
        if opened is None or network is None or mistake():
            return None
        return Trial(network, opened.capacity, visit.plan(), visit.settings(), today())

    def show(trial: Trial, top: str, rest: str = "") -> None:
        if top:
            summary.set((trial, top))
        if rest:
            details.set((trial, rest))

    @reactive.effect
    def _() -> None:
        """A first estimate always runs to its end, so that figures follow a slider in motion."""
        nonlocal estimated, sharpened
        trial = wanted()
        if trial is not sharpened:
            sharp.cancel()
            visit.answers["tried"].set(None)
        if trial is None or quick.busy() or trial is sharpened:
            return

        def keep(shown: Shown) -> None:
            show(trial, shown.summary, shown.details)
            visit.answers["tried"].set(shown)

        if trial is not estimated:
            estimated = trial
            quick.start(answers.estimate, trial, then=lambda top: show(trial, top))
        elif not quick.error():
            sharpened = trial
            sharp.start(answers.tried, trial, then=keep)

    def marked(part: tuple[Trial, str] | None) -> str:
        return fragment("parts.aged", html=part[1], is_old=part[0] is not wanted()) if part else ""

    @visit.output
    def plan_controls() -> str:
        opened = visit.opened()
        return fragment("controls.plan", opened=opened, plan=visit.plan_in_form()) if opened else ""

    @visit.output
    def tried_status() -> str:
        error = mistake() or quick.error() or sharp.error()
        is_sharp = visit.answers["tried"]() is not None
        return fragment("answers.sharpness", error=error, is_sharp=is_sharp, is_busy=sharp.busy())

    @visit.output
    def tried_summary() -> str:
        return marked(summary())

    @visit.output
    def tried_details() -> str:
        return marked(details())

    pinning.wire(visit, wanted)
