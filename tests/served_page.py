"""A `lossnet app` in a process of its own, and a tab that uses it as a planner would."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect, sync_playwright
from websockets.sync.client import connect

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Like the installed command, it imports nothing from the current folder, and passes on no flag.
LOSSNET = sys.executable, "-c", "import sys; del sys.path[0]; import lossnet.cli as c; c.main()"
LAPTOP = {"width": 1280, "height": 650}
PATIENCE = 120_000  # ms: a first run compiles the simulator, on a busy machine
expect.set_options(timeout=PATIENCE)


def eventually(condition):
    deadline = time.monotonic() + PATIENCE / 1000
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Server:
    """Its temporary files go into `folder`."""

    def __init__(self, folder, *words, path=None):
        """`path` is searched for packages first."""
        self.folder = Path(folder)
        paths = os.pathsep.join(map(str, filter(None, [path, os.environ.get("PYTHONPATH")])))
        self.process = subprocess.Popen(
            [*LOSSNET, "app", *map(str, words), "--no-browser"],
            stdout=subprocess.PIPE,
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder), "PYTHONPATH": paths},
            text=True,
        )
        self.address = self.process.stdout.readline().strip()
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def uploads(self):
        return [x for x in self.folder.glob("lossnet-visit-*/**/*") if x.is_file()]

    @contextlib.contextmanager
    def visit(self):
        """The id of a visit that needs no browser."""
        with connect(f"ws://127.0.0.1:{self.port}/websocket/?token={self.token}") as socket:
            config = json.loads(socket.recv())["config"]
            socket.send(json.dumps({"method": "init", "data": {}}))
            while "values" not in json.loads(socket.recv()):
                pass
            yield config["sessionId"]

    def wait(self):
        """Until it has ended, and so have all its processes, which share its output."""
        self.process.communicate(timeout=PATIENCE / 1000)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.wait()


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


class Tab:
    def __init__(self, context, server):
        self.page, self.errors, self.requests = context.new_page(), [], []
        self.page.set_default_timeout(PATIENCE)
        self.page.set_viewport_size(LAPTOP)
        self.page.on("pageerror", lambda error: self.errors.append(error.message))
        self.page.on("console", lambda said: self._hear(said.text))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(server.address)
        expect(self.page.locator("body.connected")).to_be_attached()

    def _hear(self, text):
        if "[shiny]" in text or "Content Security Policy" in text:
            self.errors.append(text)

    def __call__(self, selector):
        return self.page.locator(selector)

    @property
    def visit(self):
        return self.page.evaluate("Shiny.shinyapp.config.sessionId")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def go(self, step):
        self(f"nav [data-go={step}]").click()

    def field(self, label):
        """The field on view whose label starts so."""
        labels = self("label:visible").filter(has_text=label)
        return labels.locator("input, select, textarea").first

    def upload(self, *files):
        self.go("start")
        self("#files").set_input_files(files)

    def example(self, title):
        self.press(title)
        expect(self("#today_answer .sentence")).to_be_visible()

    def choose(self, **settings):
        self(".menu summary").click()
        for name, value in settings.items():
            field = self(f".menu [name={name}]")
            field.fill(str(value)) if isinstance(value, int) else field.select_option(value)
        self.press("Apply")

    def settle(self, saying=""):
        """Wait until the figures on what is being tried are final."""
        expect(self("#tried_summary")).to_contain_text(saying)
        expect(self("#tried_status")).to_contain_text("Up to date.")
        expect(self("#tried_summary .old")).to_have_count(0)

    def cards(self, output):
        """By name, a key figure's value and the lines beneath it."""
        return {
            card.locator("dt").text_content(): card.locator("dd").all_text_contents()
            for card in self(f"#{output} .cards > div").all()
        }

    def download(self, answer, kind, folder):
        self.go("take")
        with self.page.expect_download() as coming:
            self(f"[data-download='{answer}/{kind}']").click()
        coming.value.save_as(path := Path(folder, coming.value.suggested_filename))
        return path

    def command(self, answer):
        return self(f"#take-{answer} code").text_content()
