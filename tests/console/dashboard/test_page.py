"""A tab's Bokeh document, with no browser behind it."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from bokeh.document import Document
from bokeh.events import ButtonClick
from fleets import TANK, followers, ring

from flockstep.common.errors import RunError
from flockstep.console.dashboard import text
from flockstep.console.dashboard.graph_panel import COLOURS
from flockstep.console.dashboard.page import Page
from flockstep.console.dashboard.poller import Poller
from flockstep.fleet.events import Link


class MemoryTab:
    def __init__(self, poller, until):
        self.document, self.until = Document(), until
        self.page = Page(self.document, poller)
        self.page.attach()

    def __getitem__(self, name):
        return self.document.get_model_by_name(name)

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
def poller_of(monkeypatch):
    monkeypatch.setattr("flockstep.console.dashboard.poller._POLL_EVERY", 0.01)
    monkeypatch.setattr("flockstep.console.dashboard.poller._FORGET_AFTER", 600)
    pollers = []
    yield lambda connect: pollers.append(Poller(connect)) or pollers[-1]
    for poller in pollers:
        poller.frame = replace(poller.frame, state="gone")
        poller.want(None)


@pytest.fixture
def opened(bench_of, poller_of, until):
    def opened(scenario, ticks=5):
        bench = bench_of(scenario)
        bench.step(ticks)
        tab = MemoryTab(poller_of(bench.connect), until)
        tab.shows("status", "paused")
        return bench, tab

    return opened


def test_every_form_sends_what_the_coordinator_takes(opened):
    bench, tab = opened(followers())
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
        tab.click(button, **values)
        tab.shows("notice", said)
    sources = bench.world.run.fleet.graph.sources
    assert sources == {"1": {}, "3": {"1": Link(1)}, "4": {"1": Link(0.5)}, "5": {"4": Link(1)}}
    tab.shows("events", "agent 2 left")
    assert tab["listens_to"].value == tab["leaver"].options[-1][0] == "5"


def test_a_pending_command_disables_only_its_own_button(opened):
    bench, tab = opened(followers())
    release, call = threading.Event(), bench.call
    bench.call = lambda verb, arguments: (verb != "join" or release.wait(60)) and call(verb, arguments)
    tab.click("add")
    assert "Not done yet" in tab["notice"].text
    tab.click("step")
    tab.shows("status", ">6<")
    assert tab["add"].disabled and not tab["remove"].disabled
    release.set()
    tab.until(lambda: tab.paint() or not tab["add"].disabled)


def test_colours_follow_the_error_and_the_plots_follow_the_choices(opened):
    bench, tab = opened(followers(), ticks=1)
    assert set(tab.data("network", "id")["colour"]) == {COLOURS[-1]}
    assert tab.data("network", "id")["marker"] == ["square", "circle", "circle", "circle"]
    bench.step(499)
    tab.shows("status", ">synchronized<")
    assert set(tab.data("network", "id")["colour"]) == {COLOURS[0]}
    np.testing.assert_allclose([y[-1] for y in tab.data("outputs", "ys")["ys"]], 2, atol=1e-6)
    tab["relative"].active, tab["window"].active = True, 0
    np.testing.assert_allclose([y[-1] for y in tab.data("outputs", "ys")["ys"]], 0, atol=1e-6)
    assert (tab["error"].x_range.start, tab["error"].x_range.end) == (400, 500)


def test_each_output_can_be_shown(opened):
    plane = {"A": [[1, 0], [0, 1]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]]}
    _, tab = opened(
        ring(models={"plane": plane}, agents=[{"x0": [1, 10], "id": 1}, {"x0": [2, 20], "id": 2}])
    )
    assert tab["output"].visible and tab["output"].labels == ["y1", "y2"]
    tab["output"].active = 1
    assert [y[0] for y in tab.data("outputs", "ys")["ys"]] == [10, 20]


def test_the_plan_view_follows_a_formation_that_the_forms_change(opened):
    plane = {"A": [[1, 0], [0, 1]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]]}
    agents = [{"id": 1}, {"id": 2, "offset": [3, 4]}]
    bench, tab = opened(ring(models={"plane": plane}, agents=agents, reference={"constant": [10, 20]}))
    assert [plot.name for plot in tab["fleet"].children] == ["plan"]
    assert tab["offset"].value.split() == ["3", "4"]
    for button, values, said in [
        ("move", {"moved": "1", "offset": "1"}, "Refused"),
        ("move", {"offset": "-1, 2"}, "the offset of agent 1 was set"),
        ("add", {"new_offset": "0 -5"}, "agent 3 joined"),
    ]:
        tab.click(button, **values)
        tab.shows("notice", said)
    bench.step(500)
    tab.shows("status", ">synchronized<")
    drawn = tab.data("plan", "id")
    np.testing.assert_allclose([drawn["x"], drawn["y"]], [[9, 13, 10], [22, 24, 15]], atol=1e-6)
    assert set(drawn["colour"]) == {COLOURS[0]}
    tab["look"].active = 0
    assert [plot.name for plot in tab["fleet"].children] == ["network"]


def test_names_are_escaped(opened):
    agents = [{"id": "<u>"}, {"id": '"><u>'}]
    _, tab = opened(ring(name="<u>", models={"<u>": TANK}, agents=agents))
    tab.page.pick("<u>")
    tab.click("add", new_id="<u>")
    tab.shows("notice", "in use")
    tab.click("disturb")
    tab.shows("events", "disturbance")
    tab.shows("agent", "χ")
    for name in ("status", "notice", "events", "agent", "outputs_legend"):
        assert "&lt;u&gt;" in tab[name].text and "<u>" not in tab[name].text
        assert tab[name].disable_math


def test_tabs_share_the_poll_and_each_sees_its_own_agent(bench_of, poller_of, until):
    bench = bench_of(followers())
    bench.step(5)
    poller = poller_of(bench.connect)
    one, other = MemoryTab(poller, until), MemoryTab(poller, until)
    assert [verb for verb, _ in bench.calls] == ["step"]
    for tab, name in ((one, "1"), (other, "2")):
        tab.page.pick(name)
        tab.shows("agent", f"{bench.world.run.fleet.inspect(name)['xi'][0]:.5g}")
    assert set(poller.frame.inspected) == {"1", "2"}


def test_a_robust_agent_shows_its_own_parts(bench_of, poller_of, until):
    bench = bench_of(ring(models={"tank": {"A": 1, "B": 1, "C": 1, "u_max": 1}}, reference={"constant": 3}))
    bench.step(20)
    tab = MemoryTab(poller_of(bench.connect), until)
    tab.page.pick("1")
    for part in ("plan", "goal", "plan_input"):
        tab.shows("agent", f"{bench.world.run.fleet.inspect('1')[part][0]:.5g}")
    assert "η" in tab["agent"].text and "ξ" not in tab["agent"].text


def test_a_tab_that_has_not_painted_is_sent_nothing_but_the_end(bench_of, poller_of, until):
    bench = bench_of(followers())
    poller = poller_of(bench.connect)
    tab = MemoryTab(poller, until)
    poller.frame = bench.frame()
    tab.page.refresh()
    assert "waiting for the coordinator" in tab["status"].text
    closing = threading.Thread(target=poller.close, args=(False,))
    closing.start()
    until(lambda: tab.page.refresh() or "the coordinator is gone" in tab["status"].text)
    assert closing.is_alive() and tab["add"].disabled
    until(lambda: tab.paint() or not closing.is_alive())
    assert len(bench.calls) == 1


def test_a_silent_coordinator_is_reported_until_it_answers_again(opened):
    bench, tab = opened(followers())
    call = bench.call

    def silence(*_):
        raise RunError("no coordinator answered")

    bench.call = silence
    tab.shows("status", "does not answer")
    bench.call = call
    tab.shows("status", "paused")


def test_the_status_names_those_who_are_awaited(bench_of):
    assert "waiting for 1, 2, 3, 4, 5, 6 and 2 more" in text.status(bench_of(ring(8), hosted=False).frame())


def test_the_link_form_sets_delay_and_loss_and_the_graph_marks_them(opened):
    bench, tab = opened(followers())
    assert "late or lossy" not in tab["network_legend"].text
    tab.click("link", source="1", listener="2", loss="1")
    tab.shows("notice", "no message ever arrives")
    tab.click("link", delay="3", loss="0.2")
    tab.shows("network_legend", "late or lossy")
    assert bench.world.run.fleet.graph.sources["2"] == {"1": Link(1, False, 3, 0.2)}
