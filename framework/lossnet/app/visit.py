"""What one tab holds, and its steps share."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any

from shiny import Session, reactive, render, ui

from lossnet.app.jobs import Job
from lossnet.app.markup import fragment
from lossnet.app.uploads import Uploads
from lossnet.app.work.answers import Found, Shown
from lossnet.app.work.controls import Plan
from lossnet.app.work.opening import Opened
from lossnet.app.work.process import explained
from lossnet.app.workers import Worker
from lossnet.network.changes import Changes
from lossnet.network.network import Network

# The answers that can be taken away, in the order in which they are offered.
ANSWERS = {
    "best": "The best found",
    "tried": "What you are trying",
    "scenarios": "The scenarios, side by side",
    "curve": "Cost against service",
    "today": "Today",
    "fit": "The fit to your log",
}


class Visit:
    def __init__(self, session: Session) -> None:
        self.session, self.uploads = session, Uploads()
        self._workers: list[Worker] = []
        self._jobs: list[Job] = []
        self.files, self.reports = self.worker(), self.worker()
        self.reading = self.job(self.files)
        self.opened = reactive.value[Opened | None](None, name="opened")
        # The opened network, with today's numbers and any target that has been asked for.
        self.network = reactive.value[Network | None](None, name="network")
        self.settings = reactive.value[Mapping[str, str]]({}, name="settings")
        self.plan = reactive.value(Plan(), name="plan")
        # Setting it draws the controls afresh.
        self.plan_in_form = reactive.value(Plan(), name="plan_in_form")
        self.pins = reactive.value[Mapping[str, Changes]]({}, name="pins")
        self.answers = {name: reactive.value[Shown | None](None, name=name) for name in ANSWERS}
        self.earlier = reactive.value[tuple[Found, ...]]((), name="earlier")  # the newest first
        self.step = reactive.value[tuple[str] | None](None, name="step")

        @reactive.effect
        async def _() -> None:
            if step := self.step():
                await session.send_custom_message("go", {"to": step[0]})

        @reactive.effect(priority=-1)  # after an upload has been handed to `reading`
        def _() -> None:
            if not self.reading.busy():
                self.uploads.tidy(int(session.input["upload"]()["batch"]))

    def worker(self) -> Worker:
        self._workers.append(Worker(self.uploads.root))
        return self._workers[-1]

    def job(self, worker: Worker | None = None) -> Job:
        self._jobs.append(Job(worker or self.worker()))
        return self._jobs[-1]

    def open(self, opened: Opened) -> None:
        """Begin afresh."""
        for answer in self.answers.values():
            answer.set(None)
        self.answers["fit"].set(opened.fit)
        self.earlier.set(())
        self.settings.set({})
        self.pins.set(opened.network.scenarios)
        self.revise(opened)
        self.go("fitted" if opened.fit else "today")

    def found(self, kind: str) -> Found | None:
        """The answer of this name, if a search gave it."""
        shown = self.answers[kind]()
        return shown if isinstance(shown, Found) else None

    def revise(self, opened: Opened) -> None:
        self.opened.set(opened)
        self.network.set(opened.network)
        self.try_out(Plan())

    def try_out(self, plan: Plan) -> None:
        self.plan.set(plan)
        self.plan_in_form.set(Plan(plan.capacity, plan.changes))

    def go(self, to: str) -> None:
        """Show the element with this id, on whichever step it is."""
        self.step.set((to,))

    def on(self, name: str) -> Callable[[Callable[[Any], None]], None]:
        """Decorates what is done when the form or button of this name sends its value."""

        def register(act: Callable[[Any], None]) -> None:
            sent = self.session.input[name]

            @reactive.effect
            @reactive.event(sent, ignore_none=False)
            def _() -> None:
                try:
                    act(sent())
                except Exception as error:  # Shiny would end the visit, and all its work with it
                    said = fragment("parts.messages", error=explained(error))
                    ui.notification_show(ui.HTML(said), duration=None)

        return register

    def output(self, draw: Callable[[], str]) -> None:
        """Decorates what fills the element that is named after it."""

        def html() -> ui.HTML:
            return ui.HTML(draw())

        html.__name__ = draw.__name__
        self.session.output(suspend_when_hidden=False)(render.ui(html))

    async def end(self) -> None:
        self.uploads.delete()
        for job in self._jobs:
            job.cancel()
        await asyncio.gather(*(worker.close() for worker in self._workers))
        self.uploads.delete()  # a worker may have been writing there, or on Windows just be in it
