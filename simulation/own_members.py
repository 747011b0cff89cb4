"""The members of a simulation that have users' own plants, which are treated as an agent's process would.

A plant needs only its input, which is known when a tick begins. So the own plants are stepped first, and the
engine takes what they measured as it does in a replay. It can then stop cleanly at a tick that one fails.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from flockstep.agent.plants import RunningPlant
from flockstep.agent.plants.noisy import with_noise
from flockstep.agent.plants.own import CallInterrupted, OwnPlant, Plant, PlantError, load_plant
from flockstep.agent.plants.timed import TimedPlant
from flockstep.common.timing import Timing
from flockstep.fleet.events import Event, Failure, Join, Leave
from flockstep.fleet.system import Array
from flockstep.protocol.messages import Assign, Wiring
from flockstep.simulation import dropping
from flockstep.simulation.bounds import first_breach
from flockstep.simulation.engine import Engine
from flockstep.simulation.run_state import RunState
from flockstep.simulation.verdict import DIVERGED
from flockstep.simulation.wiring import wiring_of

_NO_ASSIGN = Assign(0, 0, 0, "", b"", b"", [], 0.0, [], redial=False, retry=False, period=0.0)


def warn_once(run: RunState, name: str, text: str) -> None:
    """A plant's warning. Agents with one kind of plant all give the same, and so does a successor."""
    text = f": {text[:2000]}"
    if not any(warning.endswith(text) for warning in run.warnings):
        run.warn(f"agent {name}{text}")


class OwnMembers:
    """A simulation's own plants. Call `play`, and then `close` whatever has happened.

    `objects` has plants by id, and `source_of` gives the factory or the file for an id and its model.

    opened:   the plants that have yet to be closed, by id
    failures: why the run has failed, if it has
    error:    the first exception behind those
    """

    def __init__(
        self, objects: Mapping[str, Plant], source_of: Callable[[str, str], str | None], close_timeout: float
    ) -> None:
        self._objects, self._source_of, self._close_timeout = objects, source_of, close_timeout
        self.opened = {name: TimedPlant(plant, None, close_timeout) for name, plant in objects.items()}
        self.failures: list[str] = []
        self.error: PlantError | None = None
        self._own: dict[str, OwnPlant] = {}
        self._running: dict[str, RunningPlant] = {}
        self._warned: set[str] = set()
        self._failed: dict[str, PlantError] = {}
        self._failed_at = 0
        self._is_between_ticks = True

    def play(self, run: RunState, interrupted: Callable[[], bool]) -> Iterator[None]:
        """Step a run until it is over, has failed or is interrupted, and yield after each window."""
        self._run, self._interrupted, self._engine = run, interrupted, Engine(run.fleet)
        self._first_tick, self._arrived = run.fleet.tick, run.fleet.membership.by_member()
        run.on_event.append(self._on_event)
        going_on = True
        while going_on and not run.over and not interrupted():
            run.settle()
            with contextlib.suppress(CallInterrupted):
                self._open_arrivals()
                if not self._failed and not interrupted():
                    self._window()
            self._pass_on_warnings()
            while going_on and self._failed:
                going_on = self._handle_failures()
            yield

    def close(self, run: RunState | None = None) -> None:
        """Close every plant that is still open. One that fails to is a failure, and a warning of the run."""
        for name in list(self.opened):
            self._close(name, run)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Join):
            self._arrived[event.id] = event.model
        elif isinstance(event, Leave):
            for members in (self._arrived, self._own, self._running):
                members.pop(event.id, None)
            # An object cannot be made anew when its agent comes back.
            if event.id not in self._objects or event.id not in self._run.upcoming_joins():
                self._close(event.id, self._run)

    def _open_arrivals(self) -> None:
        arrived, self._arrived = self._arrived, {}
        for name, model in arrived.items():
            if (what := self._source_of(name, model)) is not None:
                load = partial(load_plant, what, name, partial(self._wiring, name, model), None)
                self.opened[name] = TimedPlant(load, None, self._close_timeout)
            if name not in self.opened:
                self._run.set_own_plant(name, False, rewindable=False)
            elif not self._interrupted():
                with self._blaming(name):
                    self._open(name, self.opened[name])

    def _wiring(self, name: str, model: str) -> Wiring:
        fleet = self._run.fleet
        return wiring_of(fleet.spec, fleet.models[model].system, fleet.membership.actuals.get(name))

    def _open(self, name: str, plant: TimedPlant) -> None:
        run = self._run
        plant.open()
        self._own[name] = OwnPlant(plant, plant.file)
        # Otherwise the run would be saved once for each plant.
        run.expect_own_plants([name])
        run.fleet.own.add(name)
        run.set_own_plant(name, True, rewindable=bool(plant.file and plant.file.saves))
        self._restore(name, retry=run.fleet.tick == self._first_tick > 0)

    def _restore(self, name: str, *, retry: bool) -> None:
        """To the last commit, as far as that plant can go back."""
        fleet, own = self._run.fleet, self._own[name]
        group, row = fleet.find(name)
        saved, x0 = self._run.plant_states.get(name, b""), fleet.given_state(name).tobytes()
        assign = _NO_ASSIGN._replace(id=name, tick=fleet.tick, retry=retry, saved=saved, x0=x0)
        own.prepare(group.laws[row], group.plants[row].states, assign)
        self._running[name] = with_noise(own, group.plants[row])

    def _window(self) -> None:
        run, fleet = self._run, self._run.fleet
        rewindable = list(filter(run.can_rewind, self._own))
        # After a failure some plants go back to the last commit, and any others must not have passed that.
        exogenous = run.plan(1 if rewindable and run.has_hardware else Timing.window)
        entering = dict(zip(fleet.groups, exogenous.w, strict=True))
        rows = {name: fleet.find(name) for name in self._running}
        w = {name: entering[group][:, row] for name, (group, row) in rows.items()}
        measured = {
            name: np.zeros((exogenous.ticks, group.plants[0].measured)) for name, (group, _) in rows.items()
        }
        self._is_between_ticks = True
        records, states = self._engine.run(exogenous, measured, partial(self._step, w, measured))
        if not len(records[0]) or (rewindable and not self._is_between_ticks):
            return
        saved = {}
        for name in rewindable:
            with self._blaming(name):
                saved[name] = self._own[name].saved()
        if len(saved) == len(rewindable):
            run.commit(exogenous, records, states, saved)

    def _step(self, w: Mapping[str, Array], measured: Mapping[str, Array], tick: int) -> bool:
        """Step the plants, and fill in what they measured. False ends the window before this tick."""
        if not (k := tick - self._run.fleet.tick):
            self._u = {name: self._engine.input_of(name) for name in self._running}
        elif self._interrupted() or self._may_be_over():
            return False
        for name, plant in self._running.items():
            try:
                measured[name][k] = np.frombuffer(plant.step(tick, w[name][k].data, self._u[name].data))
            except PlantError as error:
                self._failed[name], self._failed_at = error, tick
                self._is_between_ticks = False
            except CallInterrupted:
                self._is_between_ticks = False
                break
        return self._is_between_ticks

    def _may_be_over(self) -> bool:
        """A window cannot be stepped again to end where an output left its bounds, or diverged."""
        records = self._engine.last_records()
        is_vast = not all(np.abs(record).max() <= DIVERGED / 4 for record in records)
        return is_vast or first_breach(self._run.fleet, records) is not None

    def _handle_failures(self) -> bool:
        """Apply the scenario's `on_failure`. Returns whether the run goes on."""
        run, failed, self._failed = self._run, self._failed, {}
        drops = run.spec.on_failure == "drop"
        first, error = next(iter(failed.items()))
        for name in failed if drops else [first]:
            run.apply(Failure(name, str(failed[name])), "failure")
            self._close(name, run, excused=True)
        lost = {name: f": {each}" for name, each in failed.items()}
        fatal: str | None = f"agent {first} failed at tick {max(self._failed_at, run.fleet.tick)}: {error}"
        if drops:
            fatal = dropping.outage(run, lost, len(run.fleet.membership.models)) or dropping.drop(run, lost)
        if fatal:
            self.failures.insert(0, fatal)
            self.error = error
            return False
        for name in filter(run.can_rewind, self._own):
            with self._blaming(name):
                self._restore(name, retry=True)
        return True

    def _pass_on_warnings(self) -> None:
        for name, own in self._own.items():
            for text in own.warnings:
                if text not in self._warned:
                    self._warned.add(text)
                    warn_once(self._run, name, text)

    def _close(self, name: str, run: RunState | None, *, excused: bool = False) -> None:
        """An agent is `excused` if it has failed already."""
        try:
            if name in self.opened:
                self.opened[name].close()
        except PlantError as error:
            if run is not None:
                run.warn(f"agent {name}: {error}")
            if not excused:
                self.failures.append(f"agent {name}: {error}")
                self.error = self.error or error
        self.opened.pop(name, None)

    @contextlib.contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except PlantError as error:
            self._failed[name] = error
