"""Starting a run from a scenario with its controllers, and resuming one from a recording."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from flockstep.common.errors import Fault, RecordingError
from flockstep.fleet.events import Join
from flockstep.law.designed import DesignedModel
from flockstep.protocol.public_json import ReviewJson
from flockstep.recording.format import Checkpoint, Reports
from flockstep.recording.memory import BlockCollector
from flockstep.recording.reader import Reader
from flockstep.recording.writer import InUseError, Writer
from flockstep.scenario import recorded_model, spec_from_dict, spec_to_dict
from flockstep.scenario.spec import AgentSpec, Spec
from flockstep.simulation.fleet import Fleet
from flockstep.simulation.grouping import Models
from flockstep.simulation.reports import records_and_states
from flockstep.simulation.run_state import RunState
from flockstep.simulation.simulator import has_long_rows
from flockstep.synthesis import FleetDesign, TargetModel


@dataclass(frozen=True)
class Prepared:
    """A scenario with its controllers, all checked."""

    spec: Spec
    models: Models
    design: FleetDesign
    review: ReviewJson
    forever: bool

    @property
    def target(self) -> TargetModel | None:
        return self.design.target


@contextlib.contextmanager
def start(
    prepared: Prepared, out: Path | Writer | None, *, force: bool = False, every: int = 1
) -> Iterator[RunState]:
    spec = prepared.spec
    header = {
        "name": spec.name,
        "created": datetime.now(UTC).isoformat(),
        "dt": spec.dt,
        "tolerance": spec.tolerance,
        "outputs": len(next(iter(spec.models.values())).C),
        "has_reference": spec.reference is not None,
    }
    opened = Writer(out) if isinstance(out, Path) else out or _fresh_writer(spec.name)
    with contextlib.closing(opened) as writer:
        writer.create(header, every, prepared.target, force=force, large=has_long_rows(spec))
        writer.session("simulate")
        writer.meta("review", prepared.review)
        writer.meta("scenario", spec_to_dict(spec))
        fleet = Fleet.at_start(spec, dict(prepared.models), prepared.target)
        run = RunState(fleet, writer, None if prepared.forever else spec.ticks)
        for name, model in prepared.models.items():
            run.add_model(name, model)
        run.warnings += prepared.review["warnings"]
        run.save()
        yield run


@contextlib.contextmanager
def resume(path: Path, *, ticks: int | None = None, forever: bool = False) -> Iterator[RunState]:
    """Go on with the controllers that the recording holds, which a later release might design otherwise."""
    Reader(path).close()
    with contextlib.closing(Writer(path)) as writer:
        with Reader(path) as reader:
            checkpoint, journal = reader.checkpoint(), reader.journal()
            run = _restored(reader, checkpoint, writer, None if forever else ticks or checkpoint.end)
            run.recent_events.extend(reader.events())
        if run.verdict.diverged_at is not None:
            problem = f"this run diverged at tick {run.verdict.diverged_at}, so it cannot go on"
            remedy = "See what `flockstep check` says of its scenario."
            raise RecordingError(Fault(str(path), problem, remedy))
        writer.reopen(reader.every, checkpoint.skipped_peak)
        _catch_up(run, journal)
        run.save()
        yield run


def read(source: Path | bytes) -> Reader:
    """A reader of all that a run committed, with the ticks that are still in its journal."""
    reader = Reader(source)
    try:
        if journal := reader.journal():
            checkpoint = reader.checkpoint()
            collector = BlockCollector(reader.every, checkpoint.skipped_peak)
            run = _restored(reader, checkpoint, collector, checkpoint.end)
            _catch_up(run, journal)
            reader.append(collector.blocks, run.checkpoint())
    except BaseException:
        reader.close()
        raise
    return reader


def recorded(reader: Reader) -> tuple[Spec, Models]:
    spec = spec_from_dict(reader.meta("scenario"))
    return spec, {
        name: DesignedModel(recorded_model(name, data, spec.dt), plant, law)
        for name, (data, plant, law) in reader.models().items()
    }


def as_it_stands(reader: Reader) -> Spec:
    """The recording's scenario, with the members and the models that it has at its end."""
    (spec, models), last = recorded(reader), reader.last_membership()
    members = last.by_member().items()
    agents = tuple(AgentSpec(name, model, actual=last.actuals.get(name)) for name, model in members)
    systems = {name: model.system for name, model in models.items()}
    return replace(spec, graph=last.graph, agents=agents, models=systems)


def own_places_ahead(reader: Reader, ticks: int | None) -> list[str]:
    """The ids that had an own plant, and would be members if the run went on to `ticks`, or to its end."""
    checkpoint = reader.checkpoint()
    if not checkpoint.own or checkpoint.tick >= (ticks or checkpoint.end or math.inf):
        return []
    script = spec_from_dict(reader.meta("scenario")).events[checkpoint.script_at :]
    joiners = (event.id for _, event in script if isinstance(event, Join))
    return sorted(checkpoint.own.intersection([*reader.last_membership().members, *joiners]))


def _restored(reader: Reader, checkpoint: Checkpoint, writer: Writer, end: int | None) -> RunState:
    fleet = Fleet(*recorded(reader), reader.target(), reader.last_membership(), checkpoint.tick)
    run = RunState(fleet, writer, end)
    run.restore(checkpoint._replace(outcome=reader.outcome()))
    for logged in reader.events():
        run.losses.note(logged)
    return run


def _catch_up(run: RunState, journal: list[Reports]) -> None:
    """No event falls among these ticks, since the tick after one is saved in full."""
    for reports in journal:
        run.commit(run.fleet.plan(1), *records_and_states(run.fleet, reports, 1), reports.saved)


def _fresh_writer(name: str) -> Writer:
    slug = re.sub(r"\W+", "-", name)[:40].strip("-") or "run"
    stem = f"{slug}-{datetime.now():%Y%m%d-%H%M%S}"
    paths = (Path(f"{stem}-{n}.flock" if n > 1 else f"{stem}.flock") for n in count(1))
    while True:
        # Another run may have picked the same name in the same second.
        path = next(paths)
        with contextlib.suppress(InUseError):
            writer = Writer(path)
            if not path.exists():
                return writer
            writer.close()
