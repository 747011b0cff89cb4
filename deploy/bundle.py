"""The files of a deployment, and writing them without harm to what is there."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from flockstep.common.errors import Fault, InputError, listed


class File(NamedTuple):
    """One file of a deployment, with its permissions."""

    content: bytes
    mode: int = 0o644


Bundle = Mapping[str, File]
"""By path within the folder."""


def write(bundle: Bundle, folder: Path, *, force: bool) -> None:
    """Nothing is written if anything is in the way. Other files in the folder are left alone."""
    taken = sorted({name.partition("/")[0] for name in bundle if os.path.lexists(folder / name)})
    if taken and not force:
        remedy = "Choose another --out, or pass --force to overwrite."
        raise InputError(Fault(str(folder), f"this folder already holds {listed(taken)}", remedy))
    for name, (content, mode) in bundle.items():
        path = folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A fresh file, so that a secret is never readable by others, and no link is followed.
            path.unlink(missing_ok=True)
            path.touch(mode, exist_ok=False)
            path.write_bytes(content)
            # Containers read as another user, whatever the umask.
            path.chmod(mode)
        except OSError as error:
            remedy = "Give --out a folder that you can write to."
            raise InputError(Fault(str(path), f"cannot write this file: {error.strerror}", remedy)) from None
