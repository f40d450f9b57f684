"""The page's HTML, from templates that build on the report's and escape every value."""

import functools
import re
from typing import Any

import jinja2

from lossnet.render import html, vocabulary

# Messages are the command line's, word for word. This says where the page has what they name.
_PLACES = {
    r"--(customers|evaluator|optimiser|surrogate|seed)\b": "that is under Settings",
    r"\beach_part\b": 'tick "Meet targets at all times" in step 4',
    r"--encoding\b": 'that is under "If letters come out wrong" in step 1',
    r"--(recorded|refused|where|since|until|event|overflow|decimal|timezone|date-order|period|id"
    r"|class|station|arrival|departure|duration|time-unit|max-loss)\b": "see the form in step 1",
}


def _on_the_page(message: str) -> str:
    places = [place for pattern, place in _PLACES.items() if re.search(pattern, message)]
    return f"{message} (On this page, {places[0]}.)" if places else message


@functools.cache
def _templates() -> jinja2.Environment:
    report = html.templates()
    assert report.loader is not None
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(__package__), report.loader])
    environment = report.overlay(loader=loader)
    environment.globals = report.globals | {"capitalised": vocabulary.capitalised}
    environment.filters = report.filters | {"on_the_page": _on_the_page}
    return environment


def fragment(name: str, /, **values: Any) -> str:
    """What the macro "FILE.MACRO" gives."""
    file, macro = name.split(".")
    return str(getattr(_templates().get_template(f"app-{file}.html").module, macro)(**values))
