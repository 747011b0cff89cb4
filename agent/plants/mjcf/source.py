"""From an MJCF file to MuJoCo's model. Its size is counted first, since MuJoCo compiles whatever it gets."""

import contextlib
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

from flockstep.agent.plants.simulator import one_line
from flockstep.common.callbacks import ignore
from flockstep.common.errors import Fault, InputError

MOST_BYTES = 64 * 2**20
MOST = {"states": 20_000, "elements": 100_000, "numbers of user data and history": 20_000_000}
_STATES, _ELEMENTS, _NUMBERS = MOST
_DEEPEST_INCLUDE = 32

# No parser of XML would do, since MuJoCo takes files that are not well formed.
_TAG = re.compile(rb"""<!--.*?(?:-->|\Z)|<(/?)(\w++)((?:[^<>"']++|"[^"]*+"|'[^']*+')*+)>""", re.DOTALL)
_ATTRIBUTE = re.compile(rb"""(?<!\w)(\w++)\s*+=\s*+["']([^"']*+)""")
_JOINT_STATES = {b"free": 12, b"ball": 6}


def load(mujoco: Any, path: Path) -> Any:
    """Raises InputError."""
    _require_within_limits(path, _Counting(path).sizes(path))
    # MuJoCo would otherwise write a log file into the current folder. Each plant counts its own warnings.
    mujoco.set_mju_user_warning(mujoco.get_mju_user_warning() or ignore)
    try:
        model = mujoco.MjModel.from_xml_path(str(path))
        _decode_names(mujoco, model)
    except UnicodeDecodeError:
        raise _refusal(path, "a name in it is not UTF-8 text", "Save the file as UTF-8.") from None
    except (ValueError, MemoryError, mujoco.FatalError) as error:
        problem = f"MuJoCo cannot load this file: {one_line(error)}"
        raise _refusal(path, problem, "Mend it, or give an MJCF file with all that it includes.") from None
    _require_within_limits(path, Counter({_STATES: 2 * model.nv + model.na}))
    return model


def require_room_for_history(path: Path, samples: int) -> int:
    if samples > MOST[_NUMBERS]:
        problem = (
            f"its delays take {samples:,} samples at this time step, and the limit is {MOST[_NUMBERS]:,}"
        )
        raise _refusal(path, problem, "Shorten them, or give a longer dt.")
    return samples


def _decode_names(mujoco: Any, model: Any) -> None:
    """Those that can appear in a model or a message. Any other text may be in any encoding."""
    shown = {
        "JOINT": range(model.njnt),
        "TENDON": range(model.ntendon),
        "ACTUATOR": range(len(model.actuator_trntype)),
        "SENSOR": range(model.nsensor),
        "BODY": set(model.body_rootid[model.jnt_bodyid].tolist()),
    }
    for kind, indices in shown.items():
        for i in indices:
            mujoco.mj_id2name(model, getattr(mujoco.mjtObj, f"mjOBJ_{kind}"), i)


class _Counting:
    """What a file has at least, with what it includes, attaches and replicates."""

    def __init__(self, main: Path) -> None:
        self._main = main
        self._known: dict[Path, Counter[str]] = {}
        self._assets: dict[bytes, Counter[str]] = {}

    def sizes(self, path: Path, depth: int = 0) -> Counter[str]:
        if depth > _DEEPEST_INCLUDE:
            raise _refusal(self._main, f"{path.name} includes itself", "Remove that include.")
        if path not in self._known:
            self._known[path] = self._counted(path, depth)
        return self._known[path]

    def _counted(self, path: Path, depth: int) -> Counter[str]:
        sizes, copies, is_in_body = Counter[str](), [1], True
        for closes, name, rest in (tag.groups() for tag in _TAG.finditer(self._text(path)) if tag[2]):
            keys, opens = dict(_ATTRIBUTE.findall(rest)), not closes and not rest.endswith(b"/")
            if name == b"replicate" and opens:
                copies.append(copies[-1] * math.prod(_numbers(keys.get(b"count", b""))))
            elif name == b"replicate" and closes and len(copies) > 1:
                copies.pop()
            elif name in (b"default", b"equality", b"tendon"):
                # There, <joint> makes no joint.
                is_in_body = not opens
            if not closes:
                own = _sizes_of(name, keys) if is_in_body else Counter()
                own += self._brought_in(name, keys, path, depth)
                sizes.update({noun: count * copies[-1] for noun, count in own.items()})
                _require_within_limits(self._main, sizes)
        return sizes

    def _brought_in(self, tag: bytes, keys: dict[bytes, bytes], path: Path, depth: int) -> Counter[str]:
        if tag == b"attach":
            return self._assets.get(keys.get(b"model", b""), Counter())
        if tag not in (b"include", b"model"):
            return Counter()
        name = keys.get(b"file", b"").decode(errors="replace")
        found = [folder / name for folder in (self._main.parent, path.parent) if _is_file(folder / name)]
        sizes = self.sizes(found[0].resolve(), depth + 1) if found else Counter[str]()
        if tag == b"include":
            return sizes
        self._assets[keys.get(b"name", b"")] = sizes
        return Counter()

    def _text(self, path: Path) -> bytes:
        try:
            with path.open("rb") as file:
                text = file.read(MOST_BYTES + 1)
        except OSError as error:
            raise _refusal(path, f"it cannot be read ({error.strerror})", "Check its rights.") from None
        if len(text) > MOST_BYTES:
            problem = f"it is larger than the limit of {MOST_BYTES >> 20} MiB"
            raise _refusal(path, problem, "Keep meshes in files of their own.")
        return text


def _sizes_of(tag: bytes, keys: dict[bytes, bytes]) -> Counter[str]:
    stored = _numbers(b" ".join(keys.get(key, b"") for key in (b"nuserdata", b"nsample")))
    sizes = Counter({_ELEMENTS: 1 + sum(_numbers(keys.get(b"nkey", b""))), _NUMBERS: sum(stored)})
    if tag in (b"joint", b"freejoint"):
        sizes[_STATES] = _JOINT_STATES.get(keys.get(b"type", tag[:4]), 2)
    elif tag in (b"flexcomp", b"composite"):
        sides = _numbers(keys.get(b"count", b""))[:3]
        is_hollow = keys.get(b"type") in (b"box", b"cylinder", b"ellipsoid")
        points = math.prod(sides) - is_hollow * math.prod(max(side - 2, 0) for side in sides)
        sizes[_ELEMENTS] += points
        sizes[_STATES] = 6 * points * (keys.get(b"dof", b"full") == b"full" and keys.get(b"rigid") != b"true")
    return sizes


def _numbers(text: bytes) -> list[int]:
    return [int(digits) for digits in re.findall(rb"\d{1,18}", text[:200])]


def _is_file(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.is_file()
    return False


def _require_within_limits(path: Path, sizes: Counter[str]) -> None:
    for noun, most in MOST.items():
        if sizes[noun] > most:
            problem = f"it has {sizes[noun]:,} {noun} or more, and the limit is {most:,}"
            raise _refusal(path, problem, "Give a file with one agent's plant and what that touches.")


def _refusal(path: Path, problem: str, remedy: str) -> InputError:
    return InputError(Fault(str(path), problem, remedy))
