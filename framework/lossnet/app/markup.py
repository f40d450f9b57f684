"""The page's HTML, from templates that build on the report's and escape every value."""

import functools
from typing import Any

import jinja2

from lossnet.render import html, vocabulary


@functools.cache
def _templates() -> jinja2.Environment:
    report = html.templates()
    assert report.loader is not None
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(__package__), report.loader])
    environment = report.overlay(loader=loader)
    environment.globals = report.globals | {"capitalised": vocabulary.capitalised}
    return environment


def fragment(name: str, /, **values: Any) -> str:
    """What the macro "FILE.MACRO" gives."""
    file, macro = name.split(".")
    return str(getattr(_templates().get_template(f"app-{file}.html").module, macro)(**values))
