"""The names and units of a MuJoCo model's sensors. MuJoCo has no units, so these assume SI."""

from typing import Any

from flockstep.agent.plants.mjcf.coordinates import SLIDE

_KINDS = {
    "m": "FRAMEPOS SUBTREECOM TENDONPOS RANGEFINDER GEOMDIST",
    "m/s": "FRAMELINVEL SUBTREELINVEL TENDONVEL VELOCIMETER",
    "m/s²": "FRAMELINACC ACCELEROMETER",
    "rad": "JOINTPOS",
    "rad/s": "JOINTVEL FRAMEANGVEL BALLANGVEL GYRO",
    "rad/s²": "FRAMEANGACC",
    "N": "FORCE TOUCH",
    "N m": "TORQUE",
}
_UNITS = {f"mjSENS_{kind}": unit for unit, kinds in _KINDS.items() for kind in kinds.split()}


def sensor_units(mujoco: Any, model: Any) -> list[tuple[str, str]]:
    """For each entry of `sensordata`, its name and its unit, which may be empty."""
    entries = []
    for i, size in enumerate(model.sensor_dim.tolist()):
        kind, target = mujoco.mjtSensor(model.sensor_type[i]).name, model.sensor_objid[i]
        unit, name = _UNITS.get(kind, ""), model.sensor(i).name or f"sensor{i + 1}"
        if kind.startswith("mjSENS_JOINT") and model.jnt_type[target] == SLIDE:
            unit = unit.replace("rad", "m")
        # A fixed tendon adds up joints of any kind.
        if "TENDON" in kind and model.wrap_type[model.tendon_adr[target]] == mujoco.mjtWrap.mjWRAP_JOINT:
            unit = ""
        entries += [(name + f"[{k + 1}]" * (size > 1), unit) for k in range(size)]
    return entries
