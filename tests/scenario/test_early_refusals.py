"""What is past a limit is refused before its entries are read, and still with its line."""

import gc
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import flockstep
from flockstep.scenario import agents, limits
from flockstep.scenario.formats.key_lines import JsonLines, key_lines
from flockstep.scenario.graphs.link_maker import LinkMaker

MODEL = {"models": {"a": {"A": 1, "B": 1, "C": 1}}}
KEYS = st.sampled_from(["a", "b", "a.b", "é", 'q"', "x,:y"])
LEAVES = st.sampled_from([1, -2.5e3, None, "]", '"},', " "])
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=15)


@given(st.dictionaries(KEYS, VALUES), st.sampled_from([None, 0, 2]), st.randoms())
def test_skipping_values_finds_the_lines_that_reading_every_token_does(data, indent, random):
    text = json.dumps(data, indent=indent)
    expected = dict(reversed(list(key_lines(text, "", toml=False))))
    line_of = JsonLines(text)
    for path in random.sample(list(expected), len(expected)):
        assert line_of(path) == expected[path]


def test_counts_are_added_up_before_any_agent_is_read(monkeypatch, write):
    monkeypatch.setattr(agents, "read_member", None)
    text = json.dumps(MODEL | {"graph": "chain", "agents": [{"id": 1}, {"count": limits.AGENTS}]}, indent=0)
    with pytest.raises(flockstep.ScenarioError, match=r"line 15, agents\[1\].count: this makes 250,001"):
        flockstep.load(write("many.json", text))
    assert gc.isenabled()


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("form", ["file", "edges"])
def test_links_are_counted_before_any_is_made(form, undirected, monkeypatch, write):
    def load(count):
        edges = [[i, i + 1] for i in range(count)]
        file = write("links.csv", "from,to\n# a comment\n" + "".join(f"{a},{b}\n" for a, b in edges))
        graph = {form: str(file) if form == "file" else edges, "undirected": undirected}
        return flockstep.Scenario(**MODEL, graph=graph)

    monkeypatch.setattr(limits, "LINKS", 40 * (1 + undirected))
    assert len(load(40).agent_ids) == 41
    made, make = [], LinkMaker.make
    monkeypatch.setattr(LinkMaker, "make", lambda *given: (made.append(given), make(*given))[1])
    with pytest.raises(flockstep.ScenarioError, match=r"more than [48]0 links"):
        load(41)
    # The one for what the graph says of all its links.
    assert len(made) == 1


def test_a_file_that_is_too_large_gets_its_own_remedy(monkeypatch, write):
    monkeypatch.setattr(limits, "YAML_BYTES", 3)
    with pytest.raises(flockstep.ScenarioError, match=r"for its kind\. Describe a big fleet"):
        flockstep.load(write("large.yaml", "agents: 2"))
