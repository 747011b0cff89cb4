"""Single values: numbers, ids and weights. Text that spells a number is one, and true is not."""

import math
import re
import unicodedata
from typing import Any

from flockstep.common.errors import Fault, RefusedError
from flockstep.scenario import limits
from flockstep.scenario.reading import Invalid, format_value

_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")
_JOINERS = "\u200c\u200d"


def number(value: Any) -> float:
    """A finite float."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        problem = f"expected a real number, but found {format_value(value)}"
        raise Invalid(problem, "Write one such as 2 or 1e-3.")
    try:
        result = float(_ascii(value) if isinstance(value, str) else value)
    except OverflowError:
        result = math.inf
    except ValueError:
        remedy = "Write one such as 2 or 1e-3, without units or arithmetic."
        if _DECIMAL_COMMA.fullmatch(str(value)):
            remedy = "Write it with a decimal point, and no thousands separator."
        raise Invalid(f"{format_value(value)} is not a number", remedy) from None
    if not math.isfinite(result):
        remedy = "Replace NaN and infinity by real values."
        if isinstance(value, int) or str(value)[-1].isdigit():
            remedy = "Keep it within ±1.7e308, which is the range of float64."
        raise Invalid(f"{format_value(value)} is not a finite number", remedy)
    return result


def _ascii(text: str) -> str:
    """Undo the typesetter's minus, and YAML's spelling of NaN and infinity."""
    if text.isascii() and text[-1:].isdigit():
        return text
    return text.replace("−", "-").lower().replace(".nan", "nan").replace(".inf", "inf")


def integer(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d{1,30}|0x[0-9a-fA-F]{1,30}|0o[0-7]{1,30}", value):
        value = int(value, 0 if value[:2] in ("0x", "0o") else 10)
    if type(value) is not int:
        if not (real := number(value)).is_integer():
            raise Invalid(f"{format_value(value)} is not a whole number", "Write one such as 100.")
        value = int(real)
    if abs(value) >= 2**63:
        raise Invalid("this number is too large", "Use one below 2^63.")
    return int(value)


def weight(value: Any) -> float:
    result = value if type(value) is float and math.isfinite(value) else number(value)
    if not 0 < result <= limits.WEIGHT:
        problem = f"the weight {result:g} is {'not positive' if result <= 0 else 'too large'}"
        raise Invalid(problem, f"Use a weight above 0 and at most {limits.WEIGHT:g}, or leave the link out.")
    return result


def link_delay(value: Any) -> float:
    if (result := number(value)) < 0:
        remedy = "Give the seconds that a message takes, from 0 up."
        raise Invalid(f"the delay {result:g} is negative", remedy)
    return result


def loss(value: Any) -> float:
    remedy = "Give the chance that a message is lost, from 0 to below 1: write 0.1 for 10%."
    if isinstance(value, str) and value.strip().endswith("%"):
        raise Invalid(f"the loss {format_value(value)} is a percentage", remedy)
    if (result := number(value)) == 1:
        problem = "with a loss of 1 no message ever arrives"
        raise Invalid(problem, "Use a loss below 1, or leave the link out.")
    if not 0 <= result < 1:
        raise Invalid(f"the loss {result:g} is {'negative' if result < 0 else 'above 1'}", remedy)
    return result


OF_A_LINK = {"weight": weight, "delay": link_delay, "loss": loss}
"""What a file may say of a link, and how each is read."""


def check_size(*shape: int) -> None:
    if max(shape, default=0) > limits.MATRIX_SIDE:
        problem = f"a matrix may have at most {limits.MATRIX_SIDE:,} rows and columns, which is the limit"
        raise Invalid(problem, "Reduce a model's order first. Give a larger graph as a list of its links.")


def check_graph_size(agents: int, links: int) -> None:
    if agents > limits.AGENTS:
        raise too_many("agents", limits.AGENTS)
    if links > limits.LINKS:
        raise too_many("links", limits.LINKS)


def too_many(what: str, limit: int) -> Invalid:
    return Invalid(f"the graph has more than {limit:,} {what}, which is the limit", "Use a smaller one.")


def label(value: Any, what: str = "id", longest: int = limits.ID_LENGTH) -> str:
    """An id or a name, in the one form in which it is compared."""
    if type(value) is not str:
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            remedy = "Write text or a number, in quotes if need be."
            raise Invalid(f"{format_value(value)} is no {what}", remedy)
        if not isinstance(value, str):
            value = value if number(value) % 1 else int(value)
        value = str(value)
    if not value.isascii():
        # Ids that look alike should be alike: an accent has two encodings, and so has a space.
        value = unicodedata.normalize("NFC", value).replace("\xa0", " ")
    text: str = value.strip(" ")
    if not text or text.isspace():
        raise Invalid(f"the {what} is empty", "Write at least one visible character.")
    if len(text) > longest:
        raise Invalid(f"the {what} {format_value(text)} is too long", f"Use at most {longest} characters.")
    if not text.isprintable() and any(map(_is_control, text)):
        remedy = "Use visible characters only."
        raise Invalid(f"the {what} {format_value(text)} has a control character", remedy)
    return text


def signal_name(value: Any) -> str:
    return label(value, "name", limits.SIGNAL_NAME_LENGTH)


def unit(value: Any) -> str:
    """Empty for a signal that has none."""
    return "" if value is None or value == "" else label(value, "unit", limits.NAME_LENGTH)


def _is_control(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp") and character not in _JOINERS


def check_id(text: str | int) -> str:
    """The id as the fleet knows it. Raises RefusedError for one that is not allowed."""
    try:
        return label(text)
    except Invalid as error:
        raise RefusedError(Fault("", error.problem, error.remedy)) from None
