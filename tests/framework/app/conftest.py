import pytest

from served_page import Server, Tab, chromium

PLUGIN = '''
import time

import attrs

import lossnet
from lossnet.plugin import Optimiser


@attrs.frozen
class Endless(Optimiser):
    """Holds 30 everywhere to be best, and never gives way until it is stopped."""

    name = "endless"

    def search(self, problem):
        problem.record([30] * len(problem.typical), None, "only")
        while True:
            time.sleep(0.02)
            problem.check_time()


@lossnet.hookimpl
def register_optimisers(register):
    register(Endless)
'''


@pytest.fixture(scope="session")
def plugin_site(tmp_path_factory):
    """A folder with a plugin installed, as a user would install one."""
    site = tmp_path_factory.mktemp("site")
    (site / "slow_parts.py").write_text(PLUGIN)
    (about := site / "slow_parts-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: slow-parts\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[lossnet]\nslow-parts = slow_parts\n")
    return site


@pytest.fixture(scope="session")
def server(tmp_path_factory, plugin_site):
    folder = tmp_path_factory.mktemp("server")
    (folder / "numpy.py").write_text("raise SystemExit('A file of the user was run.')")
    with Server(folder, path=plugin_site) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    """No longer than a module, since Playwright holds this thread's event loop."""
    with chromium() as launched:
        yield launched


@pytest.fixture
def new_tab(browser, server):
    context, tabs = browser.new_context(), []

    def opened(of=server):
        tabs.append(Tab(context, of))
        return tabs[-1]

    yield opened
    context.close()
    assert [error for tab in tabs for error in tab.errors] == []


@pytest.fixture
def tab(new_tab):
    return new_tab()
