"""`flockstep examples`: the bundled scenarios."""

import click

from flockstep.common.bundled import bundled_examples, description
from flockstep.common.errors import Fault, ScenarioError


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the bundled examples, or print one to start from.

    \b
    Examples:
      flockstep examples
      flockstep examples homogeneous-6 > fleet.yaml
    """
    bundled = bundled_examples()
    if name is None:
        width = max(map(len, bundled))
        for known, path in bundled.items():
            click.echo(f"{known:<{width}}  {description(path)}")
    elif name in bundled:
        # As bytes, so that a redirected copy is UTF-8 whatever the terminal's encoding.
        click.echo(bundled[name].read_bytes(), nl=False)
    else:
        from flockstep.scenario.reading import choices, format_value

        problem = f"there is no example {format_value(name)}"
        raise ScenarioError(Fault("", problem, choices(name, bundled, "examples")))
