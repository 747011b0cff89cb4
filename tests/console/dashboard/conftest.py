import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil
import pytest
from fleets import prepared
from world import World

from flockstep.common.errors import Fault, RefusedError
from flockstep.console.dashboard.frame import Frame
from flockstep.coordinator.client import Client
from flockstep.simulation import lifecycle

DEADLINE = 90


def _until(condition):
    deadline = time.monotonic() + DEADLINE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.05)
    return result


@pytest.fixture(scope="session")
def until():
    """Waits for a condition, and returns its value."""
    return _until


class Run:
    """`flockstep run --forever --dashboard`, as a user starts it."""

    def __init__(self, folder, scenario, *options):
        if not isinstance(scenario, str):
            (folder / "fleet.json").write_text(json.dumps(scenario))
            scenario = "fleet.json"
        self.process = subprocess.Popen(
            [sys.executable, "-m", "flockstep", "run", scenario, "--forever", "--dashboard", "0", *options],
            cwd=folder,
            env=os.environ | {"XDG_RUNTIME_DIR": str(folder)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self.lines, self.family = [], []
        self._reader = threading.Thread(target=lambda: self.lines.extend(self.process.stdout), daemon=True)
        self._reader.start()

    def await_addresses(self):
        def said(pattern):
            assert self.process.poll() is None, self.lines
            return re.search(pattern, "".join(self.lines))

        self.address = _until(lambda: said(r"coordinator at (\S+)"))[1]
        self.url = _until(lambda: said(r"dashboard at (\S+)"))[1]
        self.family = psutil.Process(self.process.pid).children(recursive=True)
        (self.dashboard,) = (
            child for child in self.family if "flockstep.console.dashboard" in child.cmdline()
        )

    def call(self, verb, arguments=None):
        with Client(self.address) as client:
            return client.call(verb, arguments)

    def output(self):
        """All that it printed, once it and its children have ended."""
        self._reader.join(DEADLINE)
        assert not self._reader.is_alive()
        return "".join(self.lines)

    def close(self):
        self.process.terminate()
        try:
            self.process.wait(DEADLINE)
        finally:
            self.process.kill()
            for child in self.family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
            self._reader.join(DEADLINE)
            self.process.stdout.close()


@contextlib.contextmanager
def _running(scenario, *options):
    # A short folder, since it holds sockets.
    with (
        tempfile.TemporaryDirectory(prefix="fs") as folder,
        contextlib.closing(Run(Path(folder), scenario, *options)) as run,
    ):
        run.await_addresses()
        yield run


@pytest.fixture(scope="session")
def running():
    return _running


class Tab:
    """A page in Chromium. Parts are found by the names of their Bokeh models, and then really clicked."""

    _VIEW = """
        const model = Bokeh.documents[0].get_model_by_name(arguments[0]);
        const view = Bokeh.index.find_one(model);
    """

    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get(url)
        _until(lambda: self.driver.execute_script("return window.Bokeh?.documents[0]?.is_idle"))
        self.shows("status", "tick")

    def script(self, name, code, *arguments):
        return self.driver.execute_script(self._VIEW + code, name, *arguments)

    def elements(self, name, selector):
        return self.script(name, "return [...view.shadow_el.querySelectorAll(arguments[1])]", selector)

    def text(self, name):
        return self.script(name, "return view.shadow_el.querySelector('.bk-clearfix').innerText")

    def shows(self, name, part):
        try:
            _until(lambda: part in self.text(name))
        except AssertionError:
            raise AssertionError(f"{name} never showed {part!r}, but {self.text(name)!r}") from None

    def click(self, name, label=None):
        def ready():
            found = self.elements(name, "button, .bk-btn, input")
            usable = (element for element in found if element.is_displayed() and element.is_enabled())
            return next((element for element in usable if label in (None, element.text)), None)

        _until(ready).click()

    def type(self, name, words):
        (field,) = self.elements(name, "input")
        _until(field.is_displayed)
        field.send_keys("\ue009a\ue000", words)  # Ctrl-A, then let go of Ctrl

    def choose(self, name, label):
        _until(lambda: self.elements(name, "select")[0].is_displayed())
        _until(lambda: [o for o in self.elements(name, "option") if o.text == label])[0].click()

    def agents(self, plot="network"):
        """Where each agent is drawn, in the window's pixels."""
        return self.script(
            plot,
            """
            const data = model.renderers.find(r => "id" in r.data_source.data).data_source.data;
            const box = view.canvas_view.el.getBoundingClientRect(), {x_scale, y_scale} = view.frame;
            return Object.fromEntries(data.id.map((id, i) => [
                id, [box.x + x_scale.compute(data.x[i]), box.y + y_scale.compute(data.y[i])].map(Math.round)
            ]));
            """,
        )

    def point_at(self, agent, click=True, plot="network"):
        from selenium.webdriver.common.actions.action_builder import ActionBuilder

        actions = ActionBuilder(self.driver)
        actions.pointer_action.move_to_location(*_until(lambda: self.agents(plot).get(agent)))
        if click:
            actions.pointer_action.click()
        actions.perform()

    def tooltip(self):
        return self.driver.execute_script(
            """
            const tips = [...Bokeh.index.all_views()].filter(view => view.model.type == "Tooltip");
            const cells = tips.flatMap(view => [...view.shadow_el.querySelectorAll(
                ".bk-tooltip-row-label, .bk-tooltip-row-value"
            )]);
            return cells.map(cell => cell.textContent).join(" ");
            """
        )

    def complaints(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def requests(self):
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        return [
            event["params"].get("request", event["params"])["url"]
            for event in events
            if event["method"] in ("Network.requestWillBeSent", "Network.webSocketCreated")
        ]


@contextlib.contextmanager
def chromium(width=1366, height=650):
    """The default is what a small laptop leaves of its screen."""
    from selenium import webdriver

    # With both paths given, Selenium never looks for a driver to download.
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert browser and driver, "these tests need `apt-get install chromium chromium-driver`"
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in (
        "--headless=new",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        session.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        yield Tab(session)


@pytest.fixture
def tab():
    with chromium() as opened:
        yield opened


class Bench(Client):
    """A fleet in memory, which answers as a `Client` does. It moves only while it is asked something."""

    def __init__(self, world):
        self.world, self.calls, self._lock = world, [], threading.RLock()

    def connect(self, **_):
        return contextlib.nullcontext(self)

    def call(self, verb, arguments=None):
        with self._lock:
            self.calls.append((verb, arguments))
            result = self.world.call(verb, arguments)
        if "refused" in result:
            raise RefusedError(*(Fault(*fault) for fault in result["refused"]))
        return result

    def frame(self, before=None, agent=None):
        before = before or Frame()
        view = self.call("watch", {"since": before.tick, "agent": agent})
        return before.after(view, {agent: view["inspected"]})


@pytest.fixture
def bench_of(tmp_path):
    """Opens a paused fleet."""
    with contextlib.ExitStack() as stack:

        def opened(scenario, **timing):
            run = lifecycle.start(prepared(scenario, forever=True), tmp_path / "run.flock")
            world = World(stack.enter_context(run), **timing)
            world.lockstep.pause_after(0)
            return Bench(world)

        yield opened
