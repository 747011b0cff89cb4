"""The benchmark compares like with like, and its verdicts can go either way. Nothing here is timed."""

import math
import pkgutil
import sys
from pathlib import Path

import pytest

from benchmarks import commands, processes, rivals, scenarios, soak
from benchmarks import results as report
from benchmarks.peers.without import SWITCHES

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc"),
]


def test_the_floor_computes_what_flockstep_does(tmp_path):
    scenario, out = scenarios.ring(tmp_path, 3), tmp_path / "run.flock"
    commands.advance("run", scenario, 50, out=out)
    ours = commands.records(out)
    # A window that does not divide the ticks, so that the last one is short.
    theirs = rivals.work(rivals.FLOOR, scenarios.job_of(scenario), 50, 7).records
    assert rivals.require_agreement("the floor", theirs, ours) < 1e-9

    altered, void = theirs.copy(), theirs.copy()
    altered[-1, 1, 0] *= 1.001
    void[3, 0, 1] = math.nan
    for wrong in (altered, void, theirs[:-1], theirs[:, ::-1]):
        with pytest.raises(rivals.BenchmarkError):
            rivals.require_agreement("the floor", wrong, ours)


@pytest.mark.parametrize(
    ("relation", "bound", "met", "missed"),
    [
        ("at least", 0.7, 0.7, 0.69),
        ("above", 1, 1.01, 1),
        ("at most", 2, 2, 2.01),
        ("under", 2048, 2047, 2048),
        ("within", 0.2, 1.19, 1.21),
        ("within", 0.2, 0.81, 0.79),
    ],
)
def test_a_target_is_judged_on_the_medians(relation, bound, met, missed):
    for typical, outlier, verdict in ((met, missed, "met"), (missed, met, "**missed**")):
        results = report.Results()
        for value in (typical, typical, outlier):
            results.add("ours", "ticks/s", 4 * value)
            results.add("theirs", "ticks/s", 4)
        results.ratio("ticks/s", "ours", "theirs", report.Target(relation, bound))
        assert report.comparison_table(results.comparisons).endswith(f"| {verdict} |")


def test_the_soak_tells_a_leak_from_a_cache_that_fills():
    assert soak.flat("files", [min(i, 40) for i in range(200)], 2).passed
    assert not soak.flat("files", [i / 10 for i in range(200)], 2).passed


@pytest.mark.parametrize(
    ("ending", "deadline", "problem"), [("", 60, "left 1 processes"), ("wait", 1, "did not end")]
)
def test_a_stray_process_is_ended_and_reported(ending, deadline, problem):
    script = f"setsid sleep 100 & echo $!; {ending}"
    with processes.started("a shell", ["/bin/sh", "-c", script], deadline=deadline) as program:
        with pytest.raises(processes.BenchmarkError, match=problem):
            program.finish()
        stray = int((program.folder / "stdout").read_text())
    assert not Path(f"/proc/{stray}").exists()


@pytest.mark.parametrize("name", SWITCHES)
def test_each_shortcut_that_is_weighed_is_still_there(name):
    target, replacement = SWITCHES[name]
    assert callable(pkgutil.resolve_name(target)) == callable(replacement)
