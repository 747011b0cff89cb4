"""Exit codes, and the two streams: results go to standard output, everything else to standard error."""

import contextlib
import json
import re
import time
from collections.abc import Mapping
from typing import Any

import click

UNMET, BAD_INPUT, FAILED, INTERRUPTED = 1, 2, 3, 130

BEGAN = time.perf_counter()
"""When the command started, near enough: this module is imported before any large one."""

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(text: str) -> str:
    """Text from a file or a peer must not steer the terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(text: str) -> None:
    click.echo(plain(text))


def note(text: str) -> None:
    # A closed terminal or a full log must not take the run down with it.
    with contextlib.suppress(OSError):
        click.echo(plain(text), err=True)


def print_json(value: Mapping[str, Any]) -> None:
    click.echo(json.dumps(value, allow_nan=False))
