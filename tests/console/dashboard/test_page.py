"""A tab's Bokeh document, with no browser behind it."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from bokeh.document import Document
from bokeh.events import ButtonClick
from fleets import TANK, followers, ring

from flockstep.console.dashboard import text
from flockstep.console.dashboard.feed import Feed
from flockstep.console.dashboard.network import COLOURS
from flockstep.console.dashboard.page import Page
from flockstep.protocol.errors import RunError


class Sheet:
    def __init__(self, feed, until):
        self.document, self.until = Document(), until
        self.page = Page(self.document, feed)
        self.page.attach()
        self._parts = {model.name: model for model in self.document.models}

    def __getitem__(self, name):
        return self._parts[name]

    def paint(self):
        self["events"].tags = list(self["status"].tags)
        self.page.refresh()

    def shows(self, name, part):
        self.until(lambda: self.paint() or part in self[name].text)

    def click(self, name, **values):
        for field, value in values.items():
            setattr(self[field], "active" if isinstance(value, bool) else "value", value)
        self.document.callbacks.trigger_event(ButtonClick(self[name]))

    def data(self, plot, column):
        return next(r.data_source.data for r in self[plot].renderers if column in r.data_source.data)


@pytest.fixture
def feed_of(monkeypatch):
    monkeypatch.setattr("flockstep.console.dashboard.feed._POLL_EVERY", 0.01)
    monkeypatch.setattr("flockstep.console.dashboard.feed._FORGET_AFTER", 600)
    feeds = []
    yield lambda connect: feeds.append(Feed(connect)) or feeds[-1]
    for feed in feeds:
        feed.frame = replace(feed.frame, state="gone")
        feed.want(None)


@pytest.fixture
def opened(bench_of, feed_of, until):
    def opened(scenario, ticks=5):
        bench = bench_of(scenario)
        bench.step(ticks)
        sheet = Sheet(feed_of(bench.connect), until)
        sheet.shows("status", "paused")
        return bench, sheet

    return opened


def test_every_form_sends_what_the_coordinator_takes(opened):
    bench, sheet = opened(followers())
    for button, values, said in [
        ("add", {}, "agent 5 joined"),
        ("link", {"source": "1", "listener": "4", "weight": "0.5"}, "agent 4 now listens to 1"),
        ("unlink", {"source": "3"}, "agent 4 no longer listens to 3"),
        ("disturb", {"disturbed": "3"}, "the disturbance of agent 3 was set"),
        ("remove", {"leaver": "2", "bridge": False}, "would strand 3"),
        ("remove", {"bridge": True}, "agent 2 left, and its links were bridged"),
        ("link", {"weight": "heavy"}, "is not a number"),
        ("step", {"ticks": "²"}, "ticks: Input should be a valid integer"),
        ("step", {"ticks": "10"}, "paused at tick 15"),
    ]:
        sheet.click(button, **values)
        sheet.shows("notice", said)
    sources = bench.world.course.fleet.graph.sources
    assert sources == {"1": {}, "3": {"1": 1.0}, "4": {"1": 0.5}, "5": {"4": 1.0}}
    sheet.shows("events", "agent 2 left")
    assert sheet["listens_to"].value == sheet["leaver"].options[-1][0] == "5"


def test_a_pending_command_disables_only_its_own_button(opened):
    bench, sheet = opened(followers())
    release, call = threading.Event(), bench.call
    bench.call = lambda verb, arguments: (verb != "join" or release.wait(60)) and call(verb, arguments)
    sheet.click("add")
    assert "Not done yet" in sheet["notice"].text
    sheet.click("step")
    sheet.shows("status", ">6<")
    assert sheet["add"].disabled and not sheet["remove"].disabled
    release.set()
    sheet.until(lambda: sheet.paint() or not sheet["add"].disabled)


def test_colours_follow_the_error_and_the_plots_follow_the_choices(opened):
    bench, sheet = opened(followers(), ticks=1)
    assert set(sheet.data("network", "id")["colour"]) == {COLOURS[-1]}
    assert sheet.data("network", "id")["marker"] == ["square", "circle", "circle", "circle"]
    bench.step(499)
    sheet.shows("status", ">synchronized<")
    assert set(sheet.data("network", "id")["colour"]) == {COLOURS[0]}
    np.testing.assert_allclose([y[-1] for y in sheet.data("outputs", "ys")["ys"]], 2, atol=1e-6)
    sheet["relative"].active, sheet["window"].active = True, 0
    np.testing.assert_allclose([y[-1] for y in sheet.data("outputs", "ys")["ys"]], 0, atol=1e-6)
    assert (sheet["error"].x_range.start, sheet["error"].x_range.end) == (400, 500)


def test_each_output_can_be_shown(opened):
    plane = {"A": [[1, 0], [0, 1]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]]}
    _, sheet = opened(
        ring(models={"plane": plane}, agents=[{"x0": [1, 10], "id": 1}, {"x0": [2, 20], "id": 2}])
    )
    assert sheet["output"].visible and sheet["output"].labels == ["y1", "y2"]
    sheet["output"].active = 1
    assert [y[0] for y in sheet.data("outputs", "ys")["ys"]] == [10, 20]


def test_names_are_escaped(opened):
    agents = [{"id": "<u>"}, {"id": '"><u>'}]
    _, sheet = opened(ring(name="<u>", models={"<u>": TANK}, agents=agents))
    sheet.page.pick("<u>")
    sheet.click("add", new_id="<u>")
    sheet.shows("notice", "in use")
    sheet.click("disturb")
    sheet.shows("events", "disturbance")
    sheet.shows("agent", "χ")
    for name in ("status", "notice", "events", "agent", "outputs_legend"):
        assert "&lt;u&gt;" in sheet[name].text and "<u>" not in sheet[name].text
        assert sheet[name].disable_math


def test_tabs_share_the_poll_and_each_sees_its_own_agent(bench_of, feed_of, until):
    bench = bench_of(followers())
    bench.step(5)
    feed = feed_of(bench.connect)
    one, other = Sheet(feed, until), Sheet(feed, until)
    assert [verb for verb, _ in bench.calls] == ["step"]
    for sheet, name in ((one, "1"), (other, "2")):
        sheet.page.pick(name)
        sheet.shows("agent", f"{bench.world.course.fleet.inspect(name)['xi'][0]:.5g}")
    assert set(feed.frame.inspected) == {"1", "2"}


def test_a_tab_that_has_not_painted_is_sent_nothing_but_the_end(bench_of, feed_of, until):
    bench = bench_of(followers())
    feed = feed_of(bench.connect)
    sheet = Sheet(feed, until)
    feed.frame = bench.frame()
    sheet.page.refresh()
    assert "waiting for the coordinator" in sheet["status"].text
    closing = threading.Thread(target=feed.close, args=(False,))
    closing.start()
    until(lambda: sheet.page.refresh() or "the coordinator is gone" in sheet["status"].text)
    assert closing.is_alive() and sheet["add"].disabled
    until(lambda: sheet.paint() or not closing.is_alive())
    assert len(bench.calls) == 1


def test_a_silent_coordinator_is_reported_until_it_answers_again(opened):
    bench, sheet = opened(followers())
    call = bench.call

    def silence(*_):
        raise RunError("no coordinator answered")

    bench.call = silence
    sheet.shows("status", "does not answer")
    bench.call = call
    sheet.shows("status", "paused")


def test_the_status_names_those_who_are_awaited(bench_of):
    assert "waiting for 1, 2, 3, 4, 5, 6 and 2 more" in text.status(bench_of(ring(8), hosted=False).frame())
