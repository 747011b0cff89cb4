"""A program written against this release's API. It saves what it computes in the .npz that it is given."""

import asyncio
import sys
from pathlib import Path

import numpy as np

import flockstep

SCENARIOS = Path(__file__).parent / "scenarios"
LAG = {"A": [[0, 1], [0, -1]], "B": [0, 1], "C": [1, 0], "time": "continuous"}
MODELS = {
    "track": flockstep.Model(**LAG, disturbances=[{"hz": 0.2}]),
    "robust": flockstep.Model(**LAG, u_max=2, design={"settling_time": 6}),
    "agree": flockstep.Model(1, 0.1, 1, disturbances=[{"hz": 0}]),
}


def scenario(method, delay):
    reference = None if method == "agree" else {"ramp": 0.3, "sinusoid": {"hz": 0.05}}
    graph = {"kind": "chain", "delay": delay}
    return flockstep.Scenario(
        models={"m": MODELS[method]}, agents=3, graph=graph, reference=reference, dt=0.1
    )


def by_hand(method, delay):
    """Three agents, of which each hears all before it, with ages that vary where the links allow that."""
    design = flockstep.design(scenario(method, delay))
    controllers = [design.controller(offset=-i, degree_bound=4 if i else None) for i in range(3)]
    plants = [design.plant(x0=np.full(1 if method == "agree" else 2, 0.5 * i)) for i in range(3)]
    sent, rows = [], []
    for k in range(120):
        y = [plant.measure() for plant in plants]
        sent.append([each.message(its_y) for each, its_y in zip(controllers, y, strict=True)])
        for i, (controller, plant) in enumerate(zip(controllers, plants, strict=True)):
            ages = [(k + j) % (2 if method == "agree" else 6) if delay else 0 for j in range(i)]
            heard = [sent[k - age][j] if k > age else None for j, age in enumerate(ages)]
            y_r = None if i == 1 or method == "agree" else 0.03 * k
            u = controller.step(y[i], heard, weights=[1, 0.3][:i], ages=ages, reference=y_r)
            plant.apply(u)
            rows.append([*y[i], *u])
    found = {"y and u": rows, "messages": sent}
    return found | {f"state {name}": part for name, part in controllers[2].state.items()}


def reviewed(name):
    review = flockstep.design(SCENARIOS / f"{name}.yaml").review
    figures = [review["decay_rate"], review["graph_rate"], review["peak"]]
    for model in review["models"].values():
        figures += [*model["peak_input"], model["margins"]["disk"]]
    return np.array(figures, float)


async def steered():
    async with flockstep.launch(scenario("robust", 0.2), forever=True, paused=True) as fleet:
        await fleet.step(30)
        await fleet.add("new", listens_to=[3], offset=-4)
        await fleet.link(1, 3, delay=0.5, loss=0.4)
        await fleet.step(30)
        await fleet.formation({2: 1, 3: 2})
        await fleet.reference([1, 0, 0, 1])
        await fleet.remove(1, bridge=True)
        await fleet.step(30)
    return {"y": fleet.result.y, "u": fleet.result.u, "yr": fleet.result.yr}


def main(out):
    found = {f"live {key}": value for key, value in asyncio.run(steered()).items()}
    for method in MODELS:
        for delay in (0, 0.1):
            found |= {f"{method} {delay} {key}": value for key, value in by_hand(method, delay).items()}
    found |= {f"review of {name}": reviewed(name) for name in ("mixed-methods", "late-agreement")}
    np.savez_compressed(out, **found)


if __name__ == "__main__":
    main(sys.argv[1])
