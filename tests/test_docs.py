"""Every snippet of the README and the docs runs, and every link between them resolves.

A page's fences are taken in order, in an empty folder that holds a copy of docs/examples:

- a fence marked `title=NAME` is written to that file;
- `sh` and `python` fences are run, unless marked `no-run`. A page's Python fences share names;
- each line of a fence marked `printed` must be among those that the page's snippets print.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import urllib.parse
from pathlib import Path

import attrs
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MOST_SECONDS = 600
FENCE = re.compile(r"^( *)(`{3,})([^`\n]*)\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|(?:src|href)=\"([^\"]+)\"|^\[[^\]]+\]: +(\S+)", re.M)
# Runs a page's steps in one process, so that its Python fences share names and imports.
RUNNER = """
import pathlib, subprocess, sys
names = {"__name__": "__main__"}
sys.path.insert(0, "")
for page, line, language, title, code in STEPS:
    print(f"--- {page}:{line}", file=sys.stderr, flush=True)
    if title:
        pathlib.Path(title).parent.mkdir(parents=True, exist_ok=True)
        pathlib.Path(title).write_text(code, encoding="utf-8")
    elif language == "python":
        exec(compile("\\n" * line + code, page, "exec"), names)
    elif status := subprocess.run(["sh", "-ex", "-c", code]).returncode:
        sys.exit(f"{page}:{line}: the commands ended with status {status}")
"""


@attrs.frozen
class Snippet:
    line: int
    language: str
    title: str | None
    code: str


def snippets(text):
    """The fences that are to be written or run."""
    for fence in FENCE.finditer(text):
        language, *marks = shlex.split(fence[3]) or [""]
        titles = [mark.removeprefix("title=") for mark in marks if mark.startswith("title=")]
        if titles or (language in ("sh", "python") and "no-run" not in marks):
            line = text.count("\n", 0, fence.start()) + 1
            yield Snippet(line, language, next(iter(titles), None), textwrap.dedent(fence[4]))


def unprinted(page, output):
    """The lines that a page says are printed, and are not. Spacing makes no odds."""
    printed = [line.split() for line in output.splitlines()]
    fences = (f for f in FENCE.finditer(page.read_text("utf-8")) if "printed" in f[3].split())
    return [line for f in fences for line in f[4].splitlines() if line.split() not in printed]


def run_page(page, folder):
    if (ROOT / "docs/examples").is_dir():
        shutil.copytree(ROOT / "docs/examples", folder / "docs/examples")
    steps = [(str(page), *attrs.astuple(each)) for each in snippets(page.read_text("utf-8"))]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return subprocess.run(
        [sys.executable, "-c", f"STEPS = {steps!a}{RUNNER}"],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=MOST_SECONDS,
        check=False,
    )


def anchors(page):
    """The headings as GitHub turns them into anchors."""
    prose = FENCE.sub("", page.read_text("utf-8"))
    headings = re.findall(r"^#+ +(.*?) *$", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text("utf-8")))
    for match in LINK.finditer(prose):
        link = match[match.lastindex]
        address = urllib.parse.urlsplit(link)
        if address.scheme:
            continue
        target = page.parent / urllib.parse.unquote(address.path) if address.path else page
        names_a_heading = address.fragment and target.suffix == ".md"
        if not target.exists() or (names_a_heading and address.fragment not in anchors(target)):
            yield link


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(snippets(page.read_text("utf-8")))], ids=name_of
)
def test_snippets_run(page, tmp_path):
    ran = run_page(page, tmp_path)
    assert ran.returncode == 0, f"{ran.stdout[-2000:]}\n{ran.stderr[-4000:]}"
    assert unprinted(page, ran.stdout) == [], ran.stdout


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("```toml title=a/b.toml\nx = 1\n```\n```sh\ngrep -q x a/b.toml\n```", True),
        ("```python\nx = 1\n```\n- item\n  ```python\n  assert x == 1\n  ```", True),
        ("```sh no-run\nfalse\n```\n```text\nfalse\n```", True),
        ("```sh\nfalse\ntrue\n```", False),
        ("1. step\n   ```python\n   1 / 0\n   ```", False),
    ],
)
def test_a_page_fails_just_when_a_snippet_does(text, passes, tmp_path):
    (page := tmp_path / "page.md").write_text(text)
    assert (run_page(page, tmp_path).returncode == 0) == passes


def test_output_that_has_changed_is_found(tmp_path):
    (page := tmp_path / "page.md").write_text("```text printed\nbeds  4\nloss 2%\n```")
    assert unprinted(page, "beds 4\nloss 3%\n") == ["loss 2%"]


def test_broken_links_are_found(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "# The `fit` command\n[a](#the-fit-command) [b](page.md#nowhere) ![c](lost.png) "
        "[d](https://example.org/x) `[e](code)`"
    )
    assert list(broken_links(page)) == ["page.md#nowhere", "lost.png"]
