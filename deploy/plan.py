"""What every engine needs to know of a scenario: which processes to start, and safe names for them."""

import json
import re
import unicodedata
from collections.abc import Iterable
from itertools import count

from flockstep.fleet.events import Join
from flockstep.scenario import Spec, spec_to_dict

SCENARIO = "scenario.json"
IDS = "agents.txt"
RESTARTS = 5

_LONGEST_SLUG = 30
"""Leaves room for prefixes and suffixes in the 63 characters of a DNS label."""


def agent_ids(spec: Spec) -> list[str]:
    """One id for each process. A process ends when its agent leaves, so a scripted return needs another."""
    joiners = [event.id for tick, event in spec.events if isinstance(event, Join) and tick < spec.ticks]
    return [*spec.graph.sources, *joiners]


def restarts(spec: Spec) -> int:
    """How often to start a crashed agent again. One that was dropped must not come back by itself."""
    return RESTARTS if spec.on_failure == "restart" else 0


def shared_files(spec: Spec) -> dict[str, str]:
    """The scenario, and the ids by line. An id holds no line break, so no script has to quote one."""
    ids = "".join(f"{name}\n" for name in agent_ids(spec))
    return {SCENARIO: json.dumps(spec_to_dict(spec), allow_nan=False) + "\n", IDS: ids}


def slug(prefix: str, text: str) -> str:
    """A DNS label, which every engine takes as a name."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    words = "-".join(re.findall("[a-z0-9]+", plain))
    return f"{prefix}-{words[:_LONGEST_SLUG]}".rstrip("-")


def distinct_slugs(prefix: str, texts: Iterable[str]) -> list[str]:
    """Slugs that collide are numbered after two hyphens, which no plain slug has."""
    numbers: dict[str, count[int]] = {}
    names = []
    for name in (slug(prefix, text) for text in texts):
        number = next(numbers.setdefault(name, count(1)))
        names.append(name if number == 1 else f"{name}--{number}")
    return names
