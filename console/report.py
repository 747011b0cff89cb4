"""A recording as a picture, an animation, or as a page that needs nothing but itself."""

import base64
import io
from datetime import datetime
from importlib import metadata, resources
from typing import BinaryIO

import jinja2
from matplotlib import style

from flockstep.analysis.approach import Approach, closest_approach
from flockstep.common.errors import counted
from flockstep.figures.animation import write_animation
from flockstep.figures.caption import standing
from flockstep.figures.composition import overview
from flockstep.figures.signals import Signals
from flockstep.fleet.outputs import OutputLabel
from flockstep.recording.reader import Reader
from flockstep.synthesis.numerics.spectrum import format_eigenvalue

# Publishers refuse Type 3 fonts. The salt makes an SVG the same each time.
_SAVING = {"pdf.fonttype": 42, "svg.hashsalt": "flockstep", "savefig.dpi": 300}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def write_report(reader: Reader, file: BinaryIO, kind: str) -> None:
    """`kind` is html, png, svg, pdf or gif."""
    if kind == "gif":
        with style.context("default"):
            write_animation(reader, file)
    elif kind == "html":
        file.write(_page(reader).encode(errors="backslashreplace"))
    else:
        file.write(_picture(reader, kind))


def _picture(reader: Reader, kind: str, approach: Approach | None = None) -> bytes:
    picture = io.BytesIO()
    with style.context(["default", _SAVING]):
        overview(reader, approach).savefig(picture, format=kind, metadata=_UNDATED.get(kind))
    return picture.getvalue()


def _page(reader: Reader) -> str:
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters.update(counted=counted, rate=format_eigenvalue, whole="{:,}".format, size=_size)
    source = resources.files("flockstep.console").joinpath("report.html").read_text(encoding="utf-8")
    summary, approach = reader.summary(), closest_approach(reader)
    return templates.from_string(source).render(
        run=reader,
        summary=summary,
        standing=standing(summary),
        approach=approach,
        signals=Signals(reader),
        review=reader.meta("review"),
        created=datetime.fromisoformat(reader.meta("header")["created"]),
        figure=base64.b64encode(_picture(reader, "svg", approach)).decode(),
        version=metadata.version("flockstep"),
    )


def _size(value: float | None, unit: OutputLabel) -> str:
    return "beyond float64" if value is None else unit.amount(value)
