"""Whatever a plant raises or returns, the run does not pass in silence."""

import asyncio
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from fleets import ring
from hardware import PLANT

import flockstep
from flockstep.agent.connections import Connections
from flockstep.agent.options import AgentOptions
from flockstep.agent.plants import own
from flockstep.agent.plants.own import OwnPlant, PlantError, blamed
from flockstep.agent.plants.timed import TimedPlant
from flockstep.protocol.messages import MAX_FRAME, OversizeError

slow = pytest.mark.slow


def stepped(plant, size=1, file=None):
    """The plant as an agent has it, and what it measures at its first tick."""
    wrapped = OwnPlant(TimedPlant(plant, None, 30), file)
    assign = SimpleNamespace(tick=0, retry=False, saved=b"", x0=b"")
    wrapped.prepare(SimpleNamespace(measured=size, outputs=size), 1, assign)
    return wrapped, np.frombuffer(wrapped.step(0, b"", memoryview(bytes(8)))).tolist()


def reading(value):
    return SimpleNamespace(measure=lambda: value, apply=lambda u: None)


MASKED = np.ma.array([1.0, 2.0], mask=[False, True])


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (np.ma.masked, "has a masked value"),
        (MASKED, "has a masked value"),
        ([MASKED[:1], MASKED[1:]], "has a masked value"),
        ((1.0, np.ma.masked), "has a masked value"),
        (1 + 2j, "is complex"),
        (np.array([1 + 2j, 3]), "is complex"),
        ([1.0, np.complex64(1)], "is complex"),
        (np.array([1.0, np.complex128(2j)], object), "is complex"),
        (None, "returned None, which is not a number"),
        ([1.0, None], "is not a number"),
        ("ERR", "is not a number"),
        ({"y": 1.0}, "is not a number"),
        (pd.NA, "is not a number"),
        (pd.Series([1.0, pd.NA], dtype="Float64"), "is not"),
        (np.datetime64("2020-01-01"), "is not a number"),
        (np.timedelta64(3, "s"), "is not a number"),
        (10**400, "is not a number"),
        ([[1.0], [2.0, 3.0]], "has parts of different lengths"),
        ([1.0, np.inf], "is not finite"),
    ],
    ids=lambda value: f"{value!r:.20}",
)
def test_a_reading_that_is_no_real_numbers_is_refused(value, words):
    with pytest.raises(PlantError, match=words):
        stepped(reading(value), 2)


@pytest.mark.parametrize(
    "value",
    [
        [1, 2],
        (Decimal(1), Fraction(2)),
        [[1.0], [2.0]],
        np.ma.array([1.0, 2.0]),
        np.array([1, 2], ">f8"),
        np.array([1, 0, 2], np.float32)[::2],
        pd.Series([1.0, 2.0]),
    ],
)
def test_real_numbers_are_taken_in_any_form(value):
    plant, measured = stepped(reading(value), 2)
    assert (measured, plant.warnings) == ([1, 2], [])


@pytest.mark.parametrize(("value", "kind"), [("1.0", "text"), (b"1", "bytes"), ([True], "True or False")])
def test_what_only_spells_a_number_is_taken_with_a_warning(value, kind):
    plant, measured = stepped(reading(value))
    assert measured == [1]
    assert plant.warnings == [
        f"its plant's measure() returned {kind}, which was taken as a number. Return a float"
    ]


def test_an_async_apply_is_refused():
    async def apply(u):
        pass

    with pytest.raises(PlantError, match=r"apply\(\) is async"):
        stepped(SimpleNamespace(measure=lambda: 0.0, apply=apply))


class Faulty:
    def __init__(self, method, error):
        self.method, self.error = method, error

    def _called(self, method):
        if method == self.method:
            raise self.error
        return 0.0

    def measure(self):
        return self._called("measure")

    def apply(self, u):
        self._called("apply")

    def idle(self):
        self._called("idle")

    def close(self):
        self._called("close")


@pytest.mark.parametrize("method", ["measure", "apply", "idle", "close"])
@pytest.mark.parametrize("error", [asyncio.CancelledError, KeyboardInterrupt, GeneratorExit, BaseException])
async def test_any_exception_in_any_method_is_the_plants_failure(method, error):
    def whole_life():
        stepped(plant := Faulty(method, error()))
        (timed := TimedPlant(plant, None, 30)).idle()
        timed.close()

    with pytest.raises(PlantError, match=f"raised {error.__name__} .*test_plant_faults.py"):
        await asyncio.to_thread(whole_life)


def test_ctrl_c_in_a_users_program_stays_ctrl_c():
    with pytest.raises(KeyboardInterrupt), blamed():
        raise KeyboardInterrupt


def test_an_objects_cancellation_reaches_the_caller(private_runs):
    with pytest.raises(
        flockstep.RunError, match="agent 2 failed at tick 0: its plant raised Cancel"
    ) as caught:
        flockstep.run(ring(2, ticks=5), plants={"2": Faulty("apply", asyncio.CancelledError())})
    assert isinstance(caught.value.__cause__, asyncio.CancelledError)


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("exit-apply", "its plant ended its process, which exited with code 0"),
        pytest.param("exit-open", "its plant ended its process", marks=slow),
        pytest.param("exit-close", "exited with code 0 before its plant was closed", marks=slow),
        pytest.param("KeyboardInterrupt-measure", "its plant raised KeyboardInterrupt", marks=slow),
        pytest.param("CancelledError-open", f"making the plant {PLANT} raised CancelledError", marks=slow),
    ],
)
async def test_a_plant_that_ends_its_agent_once_fails_the_run(lab, trouble, words):
    lab.make(trouble)
    reason = (await (await lab.run("--ticks", 20)).ended(3)).json["reason"]
    assert reason.startswith("agent 2")
    assert words in reason


@slow
async def test_an_agent_that_was_started_by_hand_says_so_too(lab):
    lab.make("KeyboardInterrupt-apply")
    coordinator, agents = await lab.apart("--ticks", 20)
    assert "raised KeyboardInterrupt" in (await coordinator.ended(3)).json["reason"]
    assert "raised KeyboardInterrupt" in (await agents["2"].ended(3)).err
    for name in "13":
        await agents[name].ended()


@slow
async def test_one_that_exits_and_is_started_again_leaves_a_warning(lab):
    lab.make("exit-apply")
    coordinator, agents = await lab.apart("--ticks", 20, "--timeout", 60)
    await agents["2"].ended()
    agents["2"] = await lab.agent("--id", 2, "--plant", PLANT)
    assert (
        "agent 2 failed at tick 0, and its plant cannot" in (await coordinator.ended()).json["warnings"][-1]
    )
    for agent in agents.values():
        await agent.ended()


@slow
async def test_an_object_that_exits_the_program_does_not_go_without_a_word(lab):
    lab.make("exit-apply")
    script = await lab.script(
        "import flockstep, lab_rig\nflockstep.run('scenario.json', plants={'2': lab_rig.Rig()})"
    )
    assert "ended in the middle of the run" in (await script.ended()).err
    await lab.shell.all_exited()


def test_a_warning_at_the_last_tick_reaches_the_result_once(private_runs):
    def plant():
        return SimpleNamespace(measure=iter([0.0, 0.0, "0"]).__next__, apply=lambda u: None)

    result = flockstep.run(ring(2, ticks=3), plants={"1": plant(), "2": plant()})
    assert sum("returned text" in warning for warning in result.summary["warnings"]) == 1


def file_that_saves(*sizes):
    states = map(bytes, sizes)
    return SimpleNamespace(saves=True, warnings=[], save=states.__next__, start=lambda x0: None)


def test_a_state_that_is_too_large_at_once_is_not_saved(monkeypatch):
    monkeypatch.setattr(own, "MAX_SAVED", 100)
    plant, _ = stepped(reading(0.0), file=(file := file_that_saves(101)))
    file.warnings.append("the arena is full")
    assert (file.saves, plant.saved()) == (False, b"")
    assert "runs tick by tick" in plant.warnings[0]
    assert plant.warnings[1:] == ["the arena is full"]


def test_a_state_that_grows_too_large_fails_the_plant(monkeypatch):
    monkeypatch.setattr(own, "MAX_SAVED", 100)
    plant, _ = stepped(reading(0.0), file=file_that_saves(1, 100, 101))
    assert len(plant.saved()) == 100
    with pytest.raises(PlantError, match="saved state has grown"):
        plant.saved()


def test_a_report_beyond_the_frame_limit_is_an_error():
    connections = Connections(AgentOptions("tcp://127.0.0.1:5750"))
    with pytest.raises(OversizeError, match="a message holds 64 MiB"):
        connections.tell(bytes(MAX_FRAME + 1))
    connections.close()


CART = """<mujoco><worldbody><body><joint name="j" type="slide"/><geom size="0.1"/></body></worldbody>
<actuator><motor joint="j"/></actuator><sensor><jointpos joint="j"/></sensor></mujoco>"""
PADDED = """\
from pathlib import Path
from flockstep.agent.plants.files import FilePlant, Wiring
class Padded(FilePlant):
    def __init__(self, dt):
        super().__init__(Path("cart.xml"), Wiring(dt, [1, 1, 1], [0.0], [], {}))
        self.open(None)
    def save(self):
        return bytes(65 * 2**20)
"""


@slow
async def test_a_run_with_a_state_beyond_the_frame_limit_ends_and_says_so(lab, write):
    write("cart.xml", CART)
    write("padded.py", PADDED)
    run = await lab.shell("run", lab.scenario(), "--plant", "2=padded:Padded", "--ticks", 20, "--json")
    assert (run.json["ended"], run.json["ticks"]) == ("completed", 20)
    assert "agent 2: its plant's saved state takes 65.0 MiB" in run.json["warnings"][-1]
