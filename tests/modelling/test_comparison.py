"""The comparison in `linearize`: no alarm where feedback copes, and the cause of each true one."""

import numpy as np
import pytest
from vehicles import ARM, cart

from flockstep.agent.plants.simulator import InputPort, Simulator
from flockstep.modelling.linearize import linearize


class Formulas(Simulator):
    """A plant with one input that hides its state, as an FMU may, and needs no building."""

    saves = True

    def __init__(self, path, rates, start, limit, shown=lambda x: x[0]):
        super().__init__(path)
        self.ports, self.states = [InputPort("u", 0.0, -limit, limit)], []
        self.signals = self.outputs = ["y"]
        self._rates, self._start, self._shown = rates, start, shown

    def open(self, dt, step, scratch):
        self._step = dt / 4

    def close(self):
        pass

    def restart(self, u, x=None):
        self._x = list(self._start)

    def advance(self, u):
        for _ in range(4):
            rates = self._rates(float(u[0]), *self._x)
            self._x = [x + self._step * rate for x, rate in zip(self._x, rates, strict=True)]

    def output(self):
        return np.array([self._shown(self._x)])

    def state(self):
        return np.zeros(0)

    def rates(self, x, u):
        raise NotImplementedError

    def save(self):
        return np.array(self._x, float).tobytes()

    def restore(self, saved):
        self._x = np.frombuffer(saved).tolist()


@pytest.fixture
def warnings_of(write, monkeypatch):
    def found(plant, dt):
        if isinstance(plant, str):
            return linearize(write("plant.xml", plant), dt).warnings
        simulator = Formulas(path := write("plant.fmu", ""), *plant)
        monkeypatch.setattr("flockstep.modelling.linearize.read_plant_file", lambda *_: simulator)
        return linearize(path, dt).warnings

    return found


TWO_LINKS = """
<mujoco>
  <default>
    <joint axis="0 1 0" damping=".1"/><geom type="capsule" fromto="0 0 0 0 0 -.4" size=".03"/>
  </default>
  <worldbody>
    <body euler="0 60 0"><joint name="a"/><geom mass="2"/>
      <body pos="0 0 -.4" euler="0 40 0"><joint name="b"/><geom mass="1"/></body>
    </body>
  </worldbody>
  <actuator><motor joint="a" ctrlrange="-80 80"/><motor joint="b" ctrlrange="-40 40"/></actuator>
</mujoco>"""
FINE = {
    "an arm": (ARM, 0.01),
    "a strong arm with two links": (TWO_LINKS, 0.01),
    "an arm upside down": (ARM.replace('euler="0 30 0"', 'euler="0 180 0"'), 0.05),
    "a drive that goes over the top": (
        (lambda u, a, w: (w, 20 * u - 2 * w - 60 * np.sin(a)), (1, 0), 24),
        0.01,
    ),
    "a pendulum that falls": ((lambda u, a, w: (w, 20 * np.sin(a) + 10 * u), (0, 0), 5), 0.05),
    "a drive under gravity": ((lambda u, a, w: (w, 10 * u - 5 * w - 40 * np.sin(a)), (0.5, 0), 24), 0.02),
}


@pytest.mark.parametrize("case", FINE)
def test_what_feedback_overcomes_raises_no_alarm(case, warnings_of):
    assert warnings_of(*FINE[case]) == []


SERVO = '<position name="servo" joint="rail" kp="500" kv="50" ctrlrange="-3 3" forcerange="-4 4"/>'
CAUSES = {
    "a force limit: the forcerange of servo": (cart(actuator=SERVO), 0.01),
    "dry friction: the frictionloss of rail": (cart('frictionloss="3"'), 0.01),
    "a joint limit: the range of b.": (TWO_LINKS.replace('name="b"', 'name="b" range="0 90"'), 0.01),
    "contact": (cart(world='<geom type="box" pos=".21 0 0" size=".1 1 1"/>'), 0.01),
    "a saturation": ((lambda u, x: (np.clip(u, -0.03, 0.03) - x,), (0,), 1), 0.1),
    "dry friction or a dead zone": ((lambda u, x: (u - 0.9 * np.clip(u, -0.02, 0.02) - x,), (0,), 1), 0.1),
    "dry friction or": ((lambda u, x, v: (v, u - v - 0.03 * np.tanh(v / 0.001)), (0, 0), 1), 0.02),
    "a plain nonlinearity": ((lambda u, x: (u - x,), (0,), 1, lambda x: x[0] + 30 * x[0] ** 2), 0.1),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_true_alarm_names_its_cause(cause, warnings_of):
    assert f"The cause is {cause}" in warnings_of(*CAUSES[cause])[-1]
