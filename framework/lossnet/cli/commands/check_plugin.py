from typing import Annotated

from typer import Argument, Exit

from lossnet.cli import options
from lossnet.cli.inputs import Request
from lossnet.cli.outputs import Destination
from lossnet.cli.terminal import progress


def command(
    name: Annotated[
        str, Argument(metavar="NAME", help="A component, KIND/NAME, or a package to check all of.")
    ],
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Run the conformance checks on a component."""
    from lossnet.testing.report import Conformance, find, run_checks

    request = Request(settings)
    components, findings = find(name)
    components = [request.configure(component) for component in components]
    if components:
        request.finish()
    with progress("Checking") as shown:
        for component in components:
            shown.say(component.name)
            findings += run_checks(component)
            shown.advance(1 / len(components))
    conformance = Conformance(name, tuple(findings))
    Destination(as_json).send(conformance)
    if not conformance.passed:
        raise Exit(1)
