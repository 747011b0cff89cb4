"""Where a person waits for an answer, beside the last release.

Each is a whole command, but for the sweeps, which call `simulate(scenario.replace(seed=...))` for 100 seeds.
The model of 200 states has 100 lightly damped modes, follows a reference, and is simulated for one tick.
Each refusal is of a file that is just past one limit.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from benchmarks import commands, release
from benchmarks.plan import Plan
from benchmarks.processes import started
from benchmarks.results import Results, Target
from flockstep.scenario import limits

_TIME, _SEEDS, _REFUSED = "s", 100, 2


def measure(plan: Plan, results: Results) -> None:
    versions = release.versions(plan.folder)
    large = _written(plan.folder / "large.json", **_flexible())
    simulate = "simulate", large, "--ticks", 1, "--out", plan.folder / "large.flock", "--force"
    jobs = {"--help": ("--help",), "examples": ("examples",), "a design of 200 states": simulate}
    jobs["check platoon-radio"] = "check", "platoon-radio"
    for name, words in jobs.items():
        for version in plan.turns(list(versions)):
            results.add(f"{name}, {version}", _TIME, commands.command(*words, env=versions[version]).seconds)
        results.ratio(_TIME, *(f"{name}, {version}" for version in versions), release.NO_LONGER)
    for example in ("homogeneous-6", "heterogeneous-6"):
        words = sys.executable, "-m", "benchmarks.peers.sweep", example, _SEEDS
        for version in plan.turns(list(versions)):
            with started("the sweep", words, env=versions[version]) as sweep:
                results.add(f"seeds of {example}, {version}", _TIME, float(sweep.finish().output))
        results.ratio(_TIME, *(f"seeds of {example}, {each}" for each in versions), release.NO_LONGER)
    for name, file in _past_limits(plan.folder).items():
        for version in plan.turns(list(versions)):
            ended = commands.command("check", file, env=versions[version], code=_REFUSED)
            results.add(f"refusing {name}, {version}", _TIME, ended.seconds)
        results.ratio(_TIME, *(f"refusing {name}, {version}" for version in versions), release.NO_LONGER)
        results.limit(_TIME, f"refusing {name}, now", Target("at most", 2))


def _flexible() -> dict[str, Any]:
    gains = np.random.default_rng(1).uniform(0.5, 1, (2, 100))
    model = {
        "time": "continuous",
        "A": block_diag(*([[0, w], [-w, -0.04 * w]] for w in np.geomspace(0.5, 25, 100))).tolist(),
        "B": np.kron(gains[0], [0, 1]).tolist(),
        "C": np.kron(gains[1], [1, 0]).tolist(),
        "disturbances": [{"hz": 0}, {"hz": 0.3}],
    }
    return {"dt": 0.1, "models": {"beam": model}, "agents": [{"count": 3}], "reference": {"constant": 1}}


def _past_limits(folder: Path) -> dict[str, Path]:
    agents, side = range(limits.AGENTS + 1), limits.MATRIX_SIDE + 1
    (folder / "links.csv").write_text(
        "".join(f"{i % 1000},{i // 1000 + 1000}\n" for i in range(limits.LINKS + 1))
    )
    listed = "".join(f"  - {{id: a{i}}}\n" for i in agents)
    (folder / "agents.yaml").write_text(
        f"models: {{a: {{A: 1, B: 1, C: 1}}}}\ngraph: {{kind: chain}}\nagents:\n{listed}"
    )
    tables = "".join(f'[[agents]]\nid = "a{i}"\n' for i in agents)
    (folder / "agents.toml").write_text(f'graph = "chain"\nmodels.a = {{A = 1, B = 1, C = 1}}\n{tables}')
    (folder / "chain.csv").write_text("from,to\n" + "".join(f"{i - 1},{i}\n" for i in agents[1:]))
    wide = {"a": {"A": np.eye(side).tolist(), "B": 1, "C": 1}}
    return {
        "agents in JSON": _written(folder / "agents.json", agents=[{"id": i} for i in agents]),
        "agents in YAML": folder / "agents.yaml",
        "agents in TOML": folder / "agents.toml",
        "agents in CSV": _written(folder / "named.json", graph={"file": "chain.csv"}),
        "links in CSV": _written(folder / "links.json", graph={"file": "links.csv"}),
        "a matrix in JSON": _written(folder / "matrix.json", models=wide, agents=[{"count": 2}]),
    }


def _written(path: Path, **keys: Any) -> Path:
    scenario = {"models": {"a": {"A": 1, "B": 1, "C": 1}}, "graph": {"kind": "chain"}} | keys
    path.write_text(json.dumps(scenario, indent=0))
    return path
