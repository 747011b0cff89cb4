import json
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from flockstep.common.bundled import bundled_examples
from flockstep.common.errors import InputError
from flockstep.console.commands.examples import examples
from flockstep.scenario import limits, load_spec, schema, spec_from_dict, spec_to_dict

MANUAL = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text(encoding="utf-8")
ONLY_FOR_MESSAGES = ("locate", "unsampled")


def exactly(value):
    """A form in which two specs are equal only if their bits and their order are."""
    if is_dataclass(value):
        kept = [field.name for field in fields(value) if field.name not in ONLY_FOR_MESSAGES]
        return [exactly(getattr(value, name)) for name in kept]
    if isinstance(value, dict):
        return [(key, exactly(item)) for key, item in value.items()]
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def assert_round_trip(spec, write):
    document = spec_to_dict(spec)
    text = json.dumps(document, allow_nan=False)
    assert json.loads(text) == document
    assert exactly(spec_from_dict(document)) == exactly(load_spec(write("x.json", text))) == exactly(spec)


@pytest.mark.parametrize("name", bundled_examples())
def test_an_example_prints_loads_and_round_trips(write, name):
    printed = CliRunner().invoke(examples, [name]).stdout_bytes
    spec = load_spec(name)
    assert exactly(load_spec(write(f"{name}.yaml", printed))) == exactly(spec)
    assert_round_trip(spec, write)


def test_the_list_describes_every_example():
    lines = [line.split(None, 1) for line in CliRunner().invoke(examples).stdout.splitlines()]
    assert [name for name, _ in lines] == list(bundled_examples())
    assert all(description.endswith(".") for _, description in lines)


def test_an_unknown_example():
    with pytest.raises(InputError, match="Did you mean `membership`"):
        CliRunner().invoke(examples, ["membrship"], catch_exceptions=False)


@pytest.mark.parametrize(
    "text", re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL), ids=lambda text: text[:8]
)
def test_the_manuals_scenarios_load(write, text):
    spec = load_spec(write("manual.yaml", text))
    assert spec.warnings == ()
    assert_round_trip(spec, write)


def test_the_manual_has_every_key_and_limit():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))
    mappings = [
        cls for cls in vars(schema).values() if isinstance(cls, type) and issubclass(cls, schema.SectionKeys)
    ]
    assert {field.alias or key for cls in mappings for key, field in cls.model_fields.items()} <= words
    table = MANUAL.partition("## Limits")[2]
    for name in ("NESTING", "ALIASED", "ID_LENGTH", "AGENTS", "LINKS", "EVENTS", "ORDER", "EXOSYSTEM"):
        assert f"| {getattr(limits, name):,}" in table
    for size in (limits.YAML_BYTES, limits.JSON_BYTES, limits.DATA_BYTES):
        assert f"| {size // limits.MIB} MiB" in table


def test_a_document_as_the_first_release_recorded_it_still_reads():
    recorded = {
        **{"name": "old", "dt": 0.5, "ticks": 9, "seed": 3, "tolerance": 0.01, "on_failure": "drop"},
        "models": {"m": {name: [[1.0]] for name in [*"ABCEGS", "Cm"]} | {"design": {"method": "track"}}},
        "gains": {"K": [[0.5]], "decay": 0.9},
        "reference": {"A": [[1.0]], "C": [[1.0]], "x0": [2.0], "order": 2, "roots": ["a"]},
        "agents": [{"id": "a", "model": "m", "x0": [1.0]}, {"id": "b", "model": "m", "degree_bound": 2.0}],
        "graph": {"edges": [["b", "a"], ["a", "b", 0.5]]},
        "events": [{"at": 4, "leave": {"id": "b", "bridge": False, "force": False}}],
    }
    assert spec_to_dict(spec_from_dict(recorded)) == recorded
