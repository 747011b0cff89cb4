"""Options that several commands share. Each can also come from a FLOCKSTEP_* variable."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from flockstep.common.timing import Timing

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Positive(click.ParamType[float]):
    """An option's type: a finite number above zero."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not (math.isfinite(number) and number > 0):
            self.fail(f"{value} is not a positive number.", param, ctx)
        return float(number)


COUNT = click.IntRange(1, 10**15)
FILE = click.Path(path_type=Path)


def option(flag: str, *names: str, **settings: Any) -> Decorator:
    return click.option(flag, *names, envvar=f"FLOCKSTEP_{flag[2:].upper().replace('-', '_')}", **settings)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object on standard output.")

security = together(
    option("--keys", type=FILE, metavar="DIR", help="CURVE keys, as made by `flockstep keys`."),
    option("--insecure", is_flag=True, help="Allow addresses off loopback without keys."),
)

close_timeout = option(
    "--close-timeout",
    type=Positive(),
    default=Timing.close_timeout,
    show_default=True,
    metavar="SECONDS",
    help="How long the plant's close() may take.",
)
plant_timing = together(
    option(
        "--idle-after",
        type=Positive(),
        metavar="SECONDS",
        help="When an overdue tick calls the plant's idle(); by default after 1 s or five periods.",
    ),
    close_timeout,
)

_connect = option("--connect", metavar="ADDRESS", help="The coordinator; by default your only live run.")
steering = together(_connect, security, as_json)

joining = together(
    option("--model", metavar="NAME|FILE", help="A model of the fleet, or a file that holds a new one."),
    option("--listens-to", metavar="A,B", help="The agents that it hears."),
    option("--heard-by", metavar="C,D", help="The agents that hear it, once it has warmed up."),
    option(
        "--warmup",
        metavar="N|auto",
        help="Ticks before it is heard. auto, the default, is until it has caught up.",
    ),
    option("--root", is_flag=True, help="It receives the reference."),
    click.option("--x0", metavar="X1,X2", help="Its initial state; drawn from the seed by default."),
    click.option("--w0", metavar="W1,W2", help="Its initial disturbance; drawn from the seed by default."),
    option("--offset", metavar="Y1,Y2", help="Its place in the formation, with a number for each output."),
    click.option("--actual", metavar="KEYS", help="How its simulated plant differs, as in '{gain: 0.8}'."),
)


def join_options(given: dict[str, Any]) -> dict[str, Any]:
    """The options of `joining`, as a scripted join would write them."""
    options: dict[str, Any] = {}
    for key in ("listens_to", "heard_by"):
        if given[key]:
            options[key] = [name.strip() for name in given[key].split(",") if name.strip()]
    for key in ("x0", "w0", "offset"):
        if given[key]:
            options[key] = numbers(given[key], f"--{key}")
    if (warmup := given["warmup"]) not in (None, "auto"):
        if not (warmup.isascii() and warmup.isdigit() and len(warmup) < 16):
            problem = f"{warmup!r} is neither a number of ticks nor auto."
            raise click.BadParameter(problem, param_hint="--warmup")
        options["warmup"] = int(warmup)
    if given["actual"]:
        options["actual"] = _keys(given["actual"], "--actual")
    if given["root"]:
        options["root"] = True
    if model := given["model"]:
        options["model"] = model
        if Path(model).suffix.lower() in (".yaml", ".yml", ".json", ".toml", ".mat", ".npz"):
            from flockstep.scenario.loading import read_model

            options["model"], options["definition"] = read_model(Path(model))
    return options


def numbers(text: str, flag: str) -> list[float]:
    return [_number(part, flag) for part in text.replace(",", " ").split()]


def _keys(text: str, flag: str) -> Any:
    from flockstep.scenario.formats.yaml_text import parse_yaml
    from flockstep.scenario.reading import Reading

    reading = Reading()
    with reading.at(""):
        keys = parse_yaml(text, flag, reading)[0]
    reading.raise_faults()
    return keys


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number.", param_hint=flag) from None
