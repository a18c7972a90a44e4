"""Build api.md from the docstrings of the public names."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import ccilc_control as cc

# The parts of the package, in the order in which a user meets them.
PARTS = {
    "systems": "Systems",
    "geometry": "References and contour errors",
    "laws": "Laws",
    "learning": "Running trials",
    "analysis": "Analysis",
    "tuning": "Tuning",
    "io": "Files",
    "campaign": "Campaigns",
    "report": "Reports",
    "examples": "Examples",
}
# Users get these from a function, so their constructors are not part of the interface.
RESULTS = {
    *("Comparison", "ContourError", "Convergence", "Law", "LearningResponse", "LoopAnalysis"),
    *("Repeatability", "Summary", "Sweep", "Trial", "Tuning", "LimitError", "SuspiciousLogError"),
}


def signature(function):
    """The parameters and their defaults, without annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def markdown(docstring):
    """A numpydoc docstring, with its sections as lists."""
    text, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", docstring)
    parts = [text]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = f"```pycon\n{body}\n```"
        elif title != "Notes":
            entries = [entry.split("\n") for entry in re.split(r"\n+(?=\S)", body)]
            body = "\n".join(
                f"- `{head}`" + "".join(f"\n  {line.strip()}" for line in rest)
                for head, *rest in entries
            )
        parts.append(f"*{title}*\n\n{body}")
    return "\n\n".join(parts).replace("::\n", ":\n")


def entry(name, thing):
    """The section of one public name."""
    call = "" if name in RESULTS else f"`cc.{name}{signature(thing)}`\n\n"
    yield f"### {name}\n\n{call}{markdown(inspect.getdoc(thing))}"
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return
    # What a public base class offers is listed there.
    shown = [base for base in thing.__mro__[1:] if base.__name__ in cc.__all__]
    for member, value in inspect.getmembers(thing):
        inherited = member not in vars(thing) and any(hasattr(base, member) for base in shown)
        if member.startswith("_") or inherited:
            continue
        if isinstance(value, property | cached_property):
            yield f"#### `{name}.{member}`\n\n{markdown(inspect.getdoc(value))}"
        elif inspect.isroutine(value):
            yield f"#### `{name}.{member}{signature(value)}`\n\n{markdown(inspect.getdoc(value))}"
    if shown:
        yield f"It also has the members of [{shown[0].__name__}](#{shown[0].__name__.lower()})."


def build():
    """The text of the page."""
    public = {name: getattr(cc, name) for name in cc.__all__ if name != "examples"}
    public |= {f"examples.{name}": getattr(cc.examples, name) for name in cc.examples.__all__}
    by_part = {part: [] for part in PARTS}
    for name in sorted(public, key=str.lower):
        by_part[public[name].__module__.split(".")[1]].append(name)
    pieces = ["# API reference", "`docs/build_api.py` builds this page from the docstrings."]
    links = [
        f"| {PARTS[part]} | "
        + ", ".join(f"[{name}](#{name.lower().replace('.', '')})" for name in names)
        + " |"
        for part, names in by_part.items()
    ]
    pieces.append("\n".join(["| part | names |", "|---|---|", *links]))
    for part, names in by_part.items():
        pieces.append(f"## {PARTS[part]}")
        pieces += [piece for name in names for piece in entry(name, public[name])]
    return "\n\n".join(pieces) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(build(), encoding="utf-8")
