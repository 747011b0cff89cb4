"""CURVE keys: one pair for the coordinator, one that all agents share, and one for `ctl`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

import zmq
from zmq.utils import z85

from flockstep.common.errors import Fault, InputError

Role = Literal["coordinator", "agent", "control"]
ROLES: tuple[Role, ...] = get_args(Role)

FILES_FOR: dict[Role, tuple[str, ...]] = {
    "coordinator": ("coordinator.secret", "coordinator.public", "agent.public", "control.public"),
    "agent": ("agent.secret", "agent.public", "coordinator.public"),
    "control": ("control.secret", "control.public", "coordinator.public"),
}
"""The least that a host needs for each role."""


@dataclass(frozen=True)
class Keys:
    """What one role knows: its own secret, and public keys by role."""

    role: Role
    secret: bytes
    public: dict[str, bytes]

    @classmethod
    def load(cls, folder: Path, role: Role) -> "Keys":
        found = {name: _read(folder / name, role) for name in FILES_FOR[role]}
        secret = found.pop(f"{role}.secret")
        return cls(role, secret, {name.removesuffix(".public"): key for name, key in found.items()})


def make_keys(folder: Path) -> None:
    """Write a fresh set, readable by its owner alone. Existing keys are never replaced."""
    names = [f"{role}.{kind}" for role in ROLES for kind in ("public", "secret")]
    if any((folder / name).exists() for name in names):
        remedy = "Use them, or delete them first; hosts that hold the old ones will then be shut out."
        raise InputError(Fault(str(folder), "this folder holds keys already", remedy))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, key in zip(names, (key for _ in ROLES for key in zmq.curve_keypair()), strict=True):
            with os.fdopen(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(key + b"\n")
    except OSError as error:
        problem = f"cannot write keys here: {error.strerror}"
        raise InputError(Fault(str(folder), problem, "Choose a folder that you can write to.")) from None


def _read(path: Path, role: Role) -> bytes:
    remedy = f"The {role} role needs {', '.join(FILES_FOR[role])}, as made by `flockstep keys DIR`."
    try:
        key = path.read_bytes().strip()
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot read this key: {error.strerror}", remedy)) from None
    if len(key) != 40 or not set(key) <= set(z85.Z85CHARS):
        raise InputError(Fault(str(path), "this is not a CURVE key", remedy))
    return key
