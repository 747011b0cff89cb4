import json

import pytest

from flockstep.common.errors import ScenarioError
from flockstep.scenario import limits, load_spec, spec_to_dict

YAML = """\
dt: 1e-1
models:
  car:
    A: [[1, 1], [0, 1]]
    B: [0; 1]
    C: [1, 0]
agents:
  - id: Zoë
  - count: 2
    x0: [0, 1]
graph: {kind: ring}
"""
JSON = """\
{"dt": 0.1,
 "models": {
  "car": {
   "A": [[1, 1], [0, 1]],
   "B": "[0; 1]",
   "C": [1, 0]}},
 "agents": [
  {"id": "Zoë"},
  {"count": 2,
   "x0": [0, 1]}],
 "graph": {"kind": "ring"}}
"""
TOML = """\
dt = 0.1  # [not] a = "table"
graph.kind = "ring"
[models.'car']
A = [[1, 1], [0, 1]]
B = "[0; 1]"
C = [1, 0]
[[agents]]
id = "Zoë"
[[agents]]
x0 = [0, 1]
count = 2
"""
FORMATS = pytest.mark.parametrize(
    ("name", "text"), [("s.yaml", YAML), ("s.json", JSON), ("s.toml", TOML)], ids=["yaml", "json", "toml"]
)


@FORMATS
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_format_and_encoding_gives_the_same_scenario(write, name, text, encoding):
    spec = load_spec(write(name, text.replace("\n", "\r\n").encode(encoding)))
    assert (spec.name, spec.dt, list(spec.graph.sources)) == ("s", 0.1, ["Zoë", "2", "3"])
    assert spec_to_dict(spec) == spec_to_dict(load_spec(write("s.yml", YAML)))
    assert ["Zoë" in warning for warning in spec.warnings] == [True] * (encoding == "cp1252")


def test_one_stray_byte_leaves_the_rest_utf8(write):
    spec = load_spec(write("s.yaml", b"# caf\xe9\n" + YAML.encode()))
    assert (spec.agents[0].id, spec.warnings) == ("Zoë", ())


@FORMATS
def test_places_have_file_line_and_key(write, name, text):
    path = write(name, text)
    locate = load_spec(path).locate
    assert locate("models.car.B") == f"{path}, line 5, models.car.B"
    assert locate("agents[1].x0") == f"{path}, line 10, agents[1].x0"
    assert locate("models.car.design.Gamma") == f"{path}, line 3, models.car.design.Gamma"


def test_all_faults_come_at_once(write):
    text = """\
tick: 5
dt: -1
models:
  car:
    A: [[1, 1], [0, 1]]
    B: [[0], [1], [2]]
    C: [[1, .nan]]
    disturbance: []
agents: [{id: a}, {id: a}, {id: b, model: cart}]
graph:
  edges: [[a, c]]
events:
  - {at: -1, leave: a}
"""
    with pytest.raises(ScenarioError) as caught:
        load_spec(write("s.yaml", text))
    faults = {fault.place.split(", ", 1)[1]: fault for fault in caught.value.faults}
    assert set(faults) == {
        "line 1, tick",
        "line 2, dt",
        "line 6, models.car.B",
        "line 7, models.car.C",
        "line 8, models.car.disturbance",
        "line 9, agents[1]",
        "line 9, agents[2].model",
        "line 11, graph.edges[0]",
        "line 13, events[0].at",
    }
    assert "Did you mean `ticks`?" in faults["line 1, tick"].remedy
    assert "Did you mean `car`?" in faults["line 9, agents[2].model"].remedy


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("s.yaml", YAML + "dt: 2\n", "line 12, dt: duplicate key: it is also given on line 1"),
        ("s.json", JSON.replace('"B"', '"A": 1,\n"B"'), "line 5, models.car.A: duplicate key"),
        ("s.toml", TOML + "count = 3\n", "duplicate key"),
        ("s.yaml", YAML.replace("1e-1", ""), "line 1, dt: expected a real number, but found an empty"),
        ("s.yaml", YAML.replace("1e-1", "0,1"), "decimal point"),
        ("s.yaml", YAML.replace("[0; 1]", "[0 1]';"), "Put MATLAB text in quotes"),
        ("s.yaml", YAML.replace("    B", "\tB"), "line 5: this is not valid YAML"),
        ("s.yaml", YAML.replace("dt: ", "dt:\xa0"), "no-break space"),
        ("s.yaml", f"```yaml\n{YAML}```", "code fence"),
        ("s.yaml", YAML + "---\ndt: 2", "line 13: a second document"),
        ("s.yaml", YAML + "name: !!python/object/apply:print []", "is not supported"),
        ("s.yaml", YAML + "name: \x07", "line 12: this line has a control character"),
        ("s.yaml", "a: &a [*a]", "no finished anchor"),
        ("s.yaml", "# nothing\n", "the file is empty"),
        ("s.yaml", "[1, 2]", "expected keys with values"),
        ("s.yaml", b"PK\x03\x04sheet", "not text"),
        ("s.json", JSON.replace("0.1", "NaN"), "line 1, dt: nan is not a finite number"),
        ("s.json", JSON.replace("0.1", "9" * 5000), "too many digits"),
        ("s.json", JSON.replace('"ring"', '"ring",'), "line 11: this is not valid JSON"),
        ("s.toml", TOML.replace('"[0; 1]"', "[0; 1]"), "line 5: this is not valid TOML"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_a_bad_file_is_refused_with_its_cause(write, refusal, name, text, expected):
    assert expected in refusal(write(name, text))


def test_yaml_ids_keep_their_spelling(write):
    text = "models: {m: {A: 1, B: 1, C: 1}}\nagents: [007, 1.10, 1e3, no, 2024-01-02]\ngraph: ring"
    assert list(load_spec(write("s.yaml", text)).graph.sources) == ["007", "1.10", "1e3", "no", "2024-01-02"]


def test_a_merge_takes_only_the_keys_that_are_not_given(write):
    text = """
models: {a: &base {A: 0.5, B: 2, C: 1}, b: {A: 0.25, <<: *base}}
reference: {constant: 1}
agents: [{model: a}, {model: b}]
graph: chain
"""
    b = load_spec(write("s.yaml", text)).models["b"]
    assert (b.A.item(), b.B.item()) == (0.25, 2)


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("s.yaml", LAUGHS, "aliases stand for more than"),
        ("s.yaml", "a: " + "[" * 100_000, "nested more than 32"),
        ("s.json", "[" * 100_000, "nested more than 32"),
        ("s.toml", "a = " + "[" * 100_000, "nested more than 32"),
        ("s.toml", "a." * 100_000 + "a = 1", "nested more than 32"),
        ("s.yaml", "#" * (limits.YAML_BYTES + 1), "limit of 8 MiB"),
        ("s.yaml", YAML.replace("count: 2", "count: 1e12"), "the limit is 250,000"),
        ("s.yaml", YAML.replace("count: 2", "count: 9999").replace("ring", "complete"), "limit is 5,000,000"),
        ("s.yaml", YAML + "".join(f"key{i}: 1\n" for i in range(500)), "there are more faults"),
    ],
    ids=range(9),
)
def test_limits(write, refusal, name, text, expected):
    assert expected in refusal(write(name, text))


def test_what_is_no_scenario_file(tmp_path, refusal):
    assert "Did you mean `homogeneous-6`?" in refusal("homogenous-6")
    assert "not a regular file" in refusal(tmp_path)
    assert "there is no file" in refusal("a\0b")
    assert "does not name a scenario" in refusal({"models": {}})


def test_a_file_wins_over_an_example_but_a_folder_does_not(tmp_path, write, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("membership", YAML)
    (tmp_path / "homogeneous-6").mkdir()
    assert (len(load_spec("membership").agents), len(load_spec("homogeneous-6").agents)) == (3, 6)


def test_messages_cannot_steer_a_terminal(write, refusal, document):
    message = refusal(write("s.json", json.dumps(document(**{"\x1b[2J": 1, "name": "\x1b[2J"}))))
    assert "\x1b" not in message and "\\x1b" in message
