import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from made_up import record

import flockstep
from flockstep.console.commands.report import report
from flockstep.recording.reader import Reader
from flockstep.recording.writer import Writer

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def reported(recording, kind):
    out = recording.with_suffix(f".{kind}")
    assert CliRunner().invoke(report, [str(recording), str(out)], catch_exceptions=False).exit_code == 0
    return out.read_bytes()


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_pictures(tmp_path, kind, start):
    picture = reported(record(tmp_path / "run.flock", np.arange(20.0).reshape(10, 2, 1), name="艦隊"), kind)
    assert picture.startswith(start)
    assert b"/Type3" not in picture


def test_the_page_of_a_run_that_goes_on(tmp_path):
    scenario = flockstep.Scenario(
        name="<script>艦隊",
        models={"<i>": flockstep.Model(1, 0.1, 1)},
        agents=[{"id": "<b>"}, {"id": "--><u>"}, {"id": "=1+1"}],
        graph={"kind": "ring"},
        reference={"A": 1, "C": 1, "x0": [1]},
        events=[{"at": 5, "leave": {"id": "<b>", "bridge": True}}],
        ticks=20,
    )
    result = flockstep.simulate(scenario, out=tmp_path / "run.flock")
    with Reader(result.recording) as reader:
        checkpoint, membership = reader.checkpoint(), reader.last_membership()
    writer = Writer(result.recording)
    try:
        writer.reopen(1)
        writer.save(checkpoint._replace(outcome=checkpoint.outcome | {"ended": None}), membership)
        writer.meta("review", "not yet committed")
        page = Page(reported(result.recording, "html").decode())
    finally:
        writer.close()
    assert not page.tags & {"script", "b", "i", "u"}
    for expected in (
        "<script>艦隊",
        "not synchronized so far",
        "Model <i>",
        "(A, B) is stabilizable",
        "agent <b> left",
        result.summary["warnings"][0],
    ):
        assert expected in page.text
    (address,) = page.addresses
    svg = base64.b64decode(address.removeprefix("data:image/svg+xml;base64,"))
    assert ElementTree.fromstring(svg).tag.endswith("svg")
