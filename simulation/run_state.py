"""The state of a run, whoever steps the agents: its fleet, its script, its verdict and its recording."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from flockstep.common.errors import RefusedError, listed
from flockstep.fleet.events import Event, Failure, Heard, Join, Leave, describe
from flockstep.fleet.system import Array
from flockstep.law.designed import DesignedModel
from flockstep.protocol.public_json import LeftJson, PacingJson
from flockstep.recording.extremes import Extremes, has_places
from flockstep.recording.format import Block, Checkpoint, Logged
from flockstep.recording.writer import Writer
from flockstep.scenario import system_to_dict
from flockstep.scenario.models.actual import actual_plant
from flockstep.simulation.bounds import first_breach
from flockstep.simulation.engine import Engine
from flockstep.simulation.fleet import ExogenousInputs, Fleet
from flockstep.simulation.losses import Losses
from flockstep.simulation.residue import Residue
from flockstep.simulation.verdict import Verdict
from flockstep.simulation.warmup import Warmups

_ANCHOR_TICKS = 250
_REMEMBERED = 1000
_MOST_WARNINGS = 100


class RunState:
    """All that a run knows and records. Call `settle`, `plan` and `commit` in turn until `over`.

    end:     the number of ticks to run; None is for ever
    former:  how members that have left were linked, so that they can take their old places
    origins: how each live joiner came
    own_places: the ids that have an own plant, or had one when they were last in the fleet
    plant_states: what those own plants that can save their state had saved at the last commit
    keeps_bounds: an output that leaves its `y_min` or `y_max` ends the run
    breach:  which output left its bounds, if one did
    on_event, on_block, on_text: listeners to events, to samples, and to what a person should know
    """

    def __init__(self, fleet: Fleet, writer: Writer, end: int | None) -> None:
        self.fleet = fleet
        self.spec = fleet.spec
        self.writer = writer
        self.end = end
        self.verdict = Verdict(self.spec.tolerance)
        self.extremes = Extremes(has_places=has_places(self.spec))
        self.losses = Losses()
        self.pacing: PacingJson | None = None
        self.warmups = Warmups()
        self.warnings: list[str] = []
        self.former: dict[str, Join] = {}
        self.origins: dict[str, str] = {}
        self.own_places: set[str] = set()
        self.plant_states: dict[str, bytes] = {}
        self._rewindable: set[str] = set()
        self.recent_events: deque[Logged] = deque(maxlen=100)
        self.on_event: list[Callable[[Event], object]] = []
        self.on_block: list[Callable[[Block], object]] = []
        self.on_text: list[Callable[[str], object]] = []
        self.keeps_bounds = True
        self.breach: str | None = None
        self.unsaved = True
        self._script_at = 0
        self._anchored_at = fleet.tick
        self._residue = Residue()
        self._left_before: LeftJson | None = None

    @property
    def cut_short(self) -> bool:
        return self.verdict.diverged_at is not None or self.breach is not None

    @property
    def has_hardware(self) -> bool:
        """Whether some member has an own plant that cannot be rewound."""
        return not self.fleet.own <= self._rewindable

    def can_rewind(self, name: str) -> bool:
        return name in self._rewindable

    @property
    def over(self) -> bool:
        return self.cut_short or (self.end is not None and self.fleet.tick >= self.end)

    def settle(self) -> None:
        """Apply what is due before this tick's outputs are measured."""
        for name in self.warmups.finished(self.fleet.tick):
            self.apply(Heard(name), "warmup")
        script = self.spec.events
        while self._script_at < len(script) and script[self._script_at][0] <= self.fleet.tick:
            event = script[self._script_at][1]
            self._script_at += 1
            try:
                self.apply(event, "script")
            except RefusedError as refusal:
                # The script was checked, but a live change may since have made it impossible.
                self.warn(f"the {event.kind} scripted for tick {self.fleet.tick} was skipped: {refusal}")

    def apply(self, event: Event, origin: str) -> None:
        """Raises RefusedError before anything has changed."""
        fleet, before = self.fleet, self.fleet.membership
        fleet.apply(event)
        if isinstance(event, Join):
            self.former.pop(event.id, None)
            self.origins[event.id] = origin
        elif isinstance(event, Leave):
            graph, name = before.graph, event.id
            model = before.by_member()[name]
            links = tuple(graph.sources[name].items()), graph.listeners(name)
            actual, offset = before.actuals.get(name), before.offsets.get(name)
            root = graph.is_root(name)
            self.former[name] = Join(name, model, *links, root=root, actual=actual, offset=offset)
            self.plant_states.pop(name, None)
            self._rewindable.discard(name)
            self.origins.pop(name, None)
            if len(self.former) > _REMEMBERED:
                self.own_places.discard(self.former.pop(next(iter(self.former))).id)
        if not isinstance(event, Failure):
            self._residue.restart()
        self.warmups.note(event, fleet.tick, fleet.graph)
        logged = Logged(fleet.tick, origin, event)
        self.writer.event(logged)
        self.losses.note(logged)
        self.recent_events.append(logged)
        self.unsaved = True
        self.say(f"tick {fleet.tick}: {describe(event)}")
        for listener in self.on_event:
            listener(event)

    def add_model(self, name: str, model: DesignedModel) -> None:
        self.fleet.models[name] = model
        self.writer.model(name, system_to_dict(model.system), model.plant, model.law)

    def upcoming_joins(self) -> dict[str, int]:
        ahead = reversed(self.spec.events[self._script_at :])
        return {event.id: tick for tick, event in ahead if isinstance(event, Join)}

    def plan(self, most: int) -> ExogenousInputs:
        """The coming ticks, up to the next at which something may have to be decided."""
        tick = self.fleet.tick
        stops = [tick + most, *self.warmups.next_look(tick)]
        stops += [at for at, _ in self.spec.events[self._script_at : self._script_at + 1]]
        return self.fleet.plan(min(stops if self.end is None else [*stops, self.end]) - tick)

    def commit(
        self,
        exogenous: ExogenousInputs,
        records: Sequence[Array],
        states: Sequence[Array],
        plant_states: dict[str, bytes] | None = None,
    ) -> None:
        if self.breach is not None:
            return
        self.plant_states = plant_states or {}
        if self.fleet.tick == 0:
            self._warn_of_unused_parameters()
        if self.keeps_bounds and (breach := first_breach(self.fleet, records)):
            self.breach = breach.reason
            if breach.ticks < len(records[0]) and not self.fleet.own:
                # Stepped again, so that the run ends at that very tick whatever its window was.
                records, states = Engine(self.fleet).run(exogenous.first(breach.ticks))
        block = self.fleet.advance(exogenous, records, states)
        self.verdict.see(block)
        self.extremes.see(block)
        self._residue.see(block)
        if self.verdict.diverged_at is None:
            self.warmups.see(block, self.spec.tolerance, noisy=self.fleet.is_noisy)
        self.writer.block(block)
        if self.fleet.tick - self._anchored_at >= _ANCHOR_TICKS * min(self.writer.every, 40):
            self._anchored_at = self.fleet.tick
            self.writer.anchor(self.fleet.tick, self.fleet.snapshot())
        self.unsaved = True
        for listener in self.on_block:
            listener(block)

    def _warn_of_unused_parameters(self) -> None:
        fleet, actuals = self.fleet, self.fleet.membership.actuals
        members = fleet.membership.by_member()
        simulated = {
            (model, actuals.get(name)): name for name, model in members.items() if name not in fleet.own
        }
        unused = [
            name
            for (model, text), name in simulated.items()
            if actual_plant(fleet.models[model].system, text).set
        ]
        if unused:
            self.warn(
                f"`actual.set` has no effect on agent {listed(unused)}, which is simulated from its model. "
                "Give its FMU with --plant."
            )

    def expect_own_plants(self, names: Iterable[str]) -> None:
        """These places count as having one even before it is open."""
        self.own_places.update(names)

    def set_own_plant(self, name: str, own: bool, *, rewindable: bool) -> None:
        (self._rewindable.add if rewindable else self._rewindable.discard)(name)
        if not own and name in self.own_places:
            self.warn(f"from tick {self.fleet.tick}, agent {name} is simulated in place of its own plant")
        if (own, own) != (name in self.fleet.own, name in self.own_places):
            for names in (self.fleet.own, self.own_places):
                (names.add if own else names.discard)(name)
            self.save()

    def keep_pacing(self, figures: PacingJson) -> None:
        self.pacing = figures

    def say(self, text: str) -> None:
        for listener in self.on_text:
            listener(text)

    def warn(self, text: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(text)
        self.unsaved = True
        self.say(f"warning: {text}")

    def save(self, **final: Any) -> None:
        """Make all that was committed survive a crash. `final` completes the outcome of a run that ends."""
        self.writer.save(self.checkpoint(**final), self.fleet.membership)
        self.unsaved = False

    def checkpoint(self, **final: Any) -> Checkpoint:
        fleet, verdict = self.fleet, self.verdict
        outcome: dict[str, Any] = {"verdict": verdict.label, "error": verdict.error, "peak": verdict.peak}
        outcome.update(settled_at=verdict.settled_at, warnings=self.warnings, ended=None, reason=None)
        outcome.update(self.extremes.figures(), left=None)
        if verdict.label == "synchronized" and self._shortfall():
            outcome.update(verdict="not synchronized", settled_at=None)
        if self.pacing is not None:
            outcome["pacing"] = self.pacing
        progress = self.end, verdict, self.warmups, self._script_at, self.writer.skipped_peak
        members = self.own_places, self.origins, self.former, self.plant_states
        return Checkpoint(fleet.tick, fleet.snapshot(), outcome | final, *progress, *members)

    def restore(self, checkpoint: Checkpoint) -> None:
        self.fleet.restore(checkpoint.state)
        self.own_places, self.origins, self.former = checkpoint.own, checkpoint.origins, checkpoint.former
        self.plant_states = checkpoint.plant_states
        self.fleet.own = self.own_places.intersection(self.fleet.graph.sources)
        self.verdict, self.warmups = Verdict(**vars(checkpoint.verdict)), Warmups(**vars(checkpoint.warmups))
        self.warnings, self._script_at = checkpoint.outcome["warnings"], checkpoint.script_at
        self.extremes.restore(checkpoint.outcome)
        self._left_before = checkpoint.outcome.get("left")
        self.pacing = checkpoint.outcome.get("pacing")

    def _shortfall(self) -> str | None:
        return self.losses.shortfall(len(self.fleet.membership.models))

    def left(self) -> LeftJson | None:
        """What is left of the error, where the fleet is not synchronized."""
        if self.verdict.label != "not synchronized":
            return None
        return self._residue.left(self.fleet) or self._left_before

    def finish(self, ended: str, reason: str | None = None, **figures: Any) -> None:
        """`ended` is completed, stopped, interrupted or failed."""
        if self.breach is not None and ended != "failed":
            ended, reason = "failed", self.breach
        if self.verdict.diverged_at is not None and self.breach is None:
            ended, signals = "diverged", self.verdict.diverged_signals
            reason = f"the {signals} grew without bound, past any use by tick {self.verdict.diverged_at}"
        elif ended == "failed":
            figures |= {"verdict": "failed", "settled_at": None}
        else:
            figures["left"] = self.left()
            reason = reason or self._shortfall()
        self.save(ended=ended, reason=reason, **figures)
