"""Makes docs/api.md from the docstrings of the public names. `make docs` runs it."""

import inspect
import re
from pathlib import Path

import flockstep

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
BUILT_BY_USERS = ("Model", "Scenario")
HEAD = """# API reference

This page has every public name of the package `flockstep`, whose version is `flockstep.__version__`.
[Python](python.md) shows them in use. `make docs` makes this page from the docstrings, so edit those.
"""


def entries():
    """The name and the value of each public function, class, method and property."""
    for name in flockstep.__all__:
        yield name, (value := getattr(flockstep, name))
        for member in vars(value) if inspect.isclass(value) else ():
            inner = getattr(value, member, None)
            if not member.startswith("_") and (callable(inner) or isinstance(inner, property)):
                yield f"{name}.{member}", inner


def parameters(name, value):
    """None for what users do not call."""
    if not callable(value) or (inspect.isclass(value) and name not in BUILT_BY_USERS):
        return None
    given = inspect.signature(value).parameters.values()
    return [each.replace(annotation=each.empty) for each in given if each.name != "self"]


def sections(value):
    """The prose of a docstring under "", and each section such as "Args" under its title."""
    prose, *titled = re.split(
        r"^(Args|Attributes|Example):\n", inspect.getdoc(value) or "", flags=re.MULTILINE
    )
    return {"": prose.strip()} | dict(zip(titled[::2], titled[1::2], strict=True))


def rows(section):
    """The names and the meaning of each entry of "Args" or "Attributes"."""
    found = re.findall(r"^    ([\w, ]+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return [(names.split(", "), " ".join(meaning.split())) for names, meaning in found]


def page():
    parts = [HEAD]
    for name, value in entries():
        parts.append(f"{'###' if '.' in name else '##'} `{name}`\n")
        if (given := parameters(name, value)) is not None:
            awaited = "await " * inspect.iscoroutinefunction(value)
            entered = "async with " * inspect.isasyncgenfunction(inspect.unwrap(value))
            parts.append(f"`{awaited}{entered}{name.rpartition('.')[2]}{inspect.Signature(given)}`\n")
        elif inspect.isclass(value) and issubclass(value, Exception):
            parts.append(f"A kind of `{value.__base__.__name__}`.\n")
        found = sections(value)
        parts.append(found[""] + "\n")
        for title, heading in (("Args", "argument"), ("Attributes", "attribute")):
            if table := [
                f"| `{'`, `'.join(names)}` | {text} |\n" for names, text in rows(found.get(title, ""))
            ]:
                parts.append(f"| {heading} | meaning |\n| --- | --- |\n{''.join(table)}")
        if example := found.get("Example"):
            parts.append(f"```pycon\n{inspect.cleandoc(example)}\n```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
