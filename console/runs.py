"""What run, simulate, coordinator and resume do. Each returns its exit code."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from flockstep.analysis.preparation import prepare
from flockstep.common.errors import Fault, InputError, listed
from flockstep.common.timing import Timing
from flockstep.console import output
from flockstep.console.closing import closing_sentence
from flockstep.console.progress import showing
from flockstep.deploy.local.in_process import InProcess
from flockstep.deploy.local.session import Session, Setup
from flockstep.recording.reader import Reader
from flockstep.recording.writer import WriteError
from flockstep.scenario import Spec, load_spec, spec_to_dict
from flockstep.simulation import lifecycle, simulator
from flockstep.simulation.run_state import RunState

Options = dict[str, Any]
Opener = contextlib.AbstractContextManager[RunState]


def run(options: Options) -> int:
    spec = _load(options)
    return _run_live(_start(spec, options), spec, options, starts_agents=True)


def simulate(options: Options) -> int:
    spec = _load(options)
    opener = _start(spec, options)
    if options["plants"]:
        return _run_with_plants(opener, _in_process(spec, options), options)
    return _run_here(opener, options)


def coordinator(options: Options) -> int:
    spec, out = _load(options), options["out"]
    if not (options["resume"] and out.exists()):
        return _run_live(_start(spec, options), spec, options, starts_agents=False)
    with Reader(out) as reader:
        if spec_to_dict(lifecycle.recorded(reader)[0]) | {"ticks": spec.ticks} != spec_to_dict(spec):
            remedy = "Use another --out, or continue it as it is with `flockstep resume`."
            raise InputError(Fault(str(out), "this recording is of another scenario", remedy))
    opener = lifecycle.resume(out, ticks=spec.ticks, forever=options["forever"])
    return _run_live(opener, spec, options, starts_agents=False)


def resume(recording: Path, options: Options) -> int:
    with Reader(recording) as reader:
        mode, before = reader.session()
        spec, awaited = lifecycle.as_it_stands(reader), lifecycle.own_places_ahead(reader, options["ticks"])
    opener = lifecycle.resume(recording, ticks=options["ticks"], forever=options["forever"])
    live = ("bind", "window", "rate", "realtime", "forever", "paused")
    if mode == "simulate" and options["dashboard"] is None and not any(options[key] for key in live):
        if awaited:
            plants = _in_process(spec, options)
            if lacking := [name for name in awaited if name not in plants.named]:
                problem = f"agent {listed(lacking)} had an own plant, and no simulation takes its place"
                remedy = f"Give it again, as in --plant {lacking[0]}=WHAT."
                raise InputError(Fault(str(recording), problem, remedy))
            return _run_with_plants(opener, plants, options)
        if not options["plants"]:
            return _run_here(opener, options)
    awaits = mode == "coordinator" and options["bind"] is not None
    return _run_live(opener, spec, options, starts_agents=not awaits, before=before)


def _load(options: Options) -> Spec:
    spec = load_spec(options["scenario"])
    return replace(spec, ticks=options["ticks"] or spec.ticks)


def _start(spec: Spec, options: Options) -> Opener:
    prepared = prepare(spec, output.note, forever=options.get("forever", False))
    return lifecycle.start(prepared, options["out"], force=options["force"], every=options["record_every"])


def _run_here(opener: Opener, options: Options) -> int:
    interrupted = threading.Event()
    with _on_signals(interrupted.set):
        advance = partial(simulator.simulate, began=output.BEGAN, interrupted=interrupted.is_set)
        return _conduct(opener, options, advance)


def _in_process(spec: Spec, options: Options) -> InProcess:
    return InProcess(_plants(spec, options), spec, options["close_timeout"])


def _run_with_plants(opener: Opener, plants: InProcess, options: Options) -> int:
    def advance(run: RunState) -> None:
        with _printing_aside():
            plants.simulate(run, output.BEGAN)

    with plants.guarded(is_command=True):
        return _conduct(opener, options, advance)


@contextlib.contextmanager
def _printing_aside() -> Iterator[None]:
    """What plants print goes to standard error, so that standard output has the result alone."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _run_live(
    opener: Opener, spec: Spec, options: Options, *, starts_agents: bool, before: Timing | None = None
) -> int:
    for one, other in (("rate", "realtime"), ("ticks", "forever")):
        if options[one] and options[other]:
            raise click.UsageError(f"Give --{one} or --{other}, not both.")
    given = {field.name: value for field in fields(Timing) if (value := options.get(field.name)) is not None}
    if options["realtime"]:
        given["rate"] = 1 / spec.dt
    timing = replace(before or Timing(), **given)
    plants = _plants(spec, options)
    listening = options["bind"], options["keys"], options["insecure"]
    session = Session(Setup(timing, *listening, starts_agents, plants, options["paused"]), spec)
    with _on_signals(session.interrupt), session, _dashboard(session, options) as page:

        def advance(run: RunState) -> None:
            run.say(f"coordinator at {session.bound}" + ("" if session.keys is None else ", with keys"))
            if page is not None:
                run.say(f"dashboard at {page}")
            session.run(run, output.BEGAN)

        return _conduct(opener, options, advance)


def _plants(spec: Spec, options: Options) -> dict[str, str]:
    return dict(_name_and_plant(text, spec) for text in options.get("plants", ()))


def _name_and_plant(text: str, spec: Spec) -> tuple[str, str]:
    """An id and a path may both hold an equals sign."""
    splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "="] or [("", text)]
    known = (split for split in splits[::-1] if split[0] in spec.models or split[0] in spec.graph.sources)
    return next(known, splits[-1])


def _dashboard(session: Session, options: Options) -> contextlib.AbstractContextManager[str | None]:
    if options["dashboard"] is None:
        return contextlib.nullcontext()
    from flockstep.console.dashboard import serving

    host, port = options["dashboard_host"], options["dashboard"]
    return serving(session.address, keys=session.keys, insecure=options["insecure"], host=host, port=port)


def _conduct(opener: Opener, options: Options, advance: Callable[[RunState], None]) -> int:
    failure = None
    with opener as run:
        for warning in run.warnings:
            output.note(f"warning: {warning}")
        with showing(run):
            try:
                advance(run)
            except WriteError as error:
                failure = str(error)
        # Read before the writer lets go, since a full disk may leave no room to open the log afresh.
        with lifecycle.read(run.writer.path) as reader:
            summary = reader.summary()
    if (unfolded := run.writer.unfolded) is not None:
        summary["warnings"].append(unfolded)
        output.note(f"warning: {unfolded}")
    if failure is not None:
        summary |= {"verdict": "failed", "settled_at": None, "ended": "failed", "reason": failure}
    if options["as_json"]:
        output.print_json(summary)
    (output.note if options["as_json"] else output.say)(closing_sentence(summary, run))
    if summary["verdict"] in ("failed", "diverged"):
        return output.FAILED
    if summary["ended"] == "interrupted":
        return output.INTERRUPTED
    return output.UNMET if options["require_sync"] and summary["verdict"] != "synchronized" else 0


@contextlib.contextmanager
def _on_signals(interrupt: Callable[[], None]) -> Iterator[None]:
    # Under nohup, a hang-up stays ignored.
    hang_up = getattr(signal, "SIGHUP", signal.SIGTERM)
    heeds_hang_up = signal.getsignal(hang_up) != signal.SIG_IGN
    numbers = {signal.SIGINT, signal.SIGTERM} | ({hang_up} if heeds_hang_up else set())
    before = {number: signal.signal(number, lambda *_: interrupt()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
