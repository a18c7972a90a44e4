"""Parses the XML of an SVG file within limits, and looks up styles."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..._errors import InputError
from .curves import MAX_DEPTH, MAX_ELEMENTS, Reading

MAX_ENTITY_TEXT = 10_000_000

_DATA_PER_ELEMENT = 50  # characters of path data that count as one element
_SVG = "http://www.w3.org/2000/svg "
_TOO_DEEP = f"elements are nested more than {MAX_DEPTH} deep: ungroup them"
_TOO_MANY = (
    f"the drawing has more than {MAX_ELEMENTS:,} elements, counting clones and long paths: "
    "save only the part that is needed"
)
_SELECTOR = re.compile(r"(\*|[\w-]*)((?:[.#][\w-]+)*)")
_GEOMETRY = ("display", "visibility", "transform", "clip-path", "mask")
_PAINT = ("fill", "stroke", "opacity")


class Document:
    """The elements of a file. Names from other namespaces read "namespace name"."""

    def __init__(self, text: str, reading: Reading) -> None:
        self.root = _parse(text)
        if self.root.tag != "svg":
            raise InputError("the outer element is not <svg>", "save the drawing as plain SVG")
        self._ids = {e.get("id"): e for e in reversed(list(self.root.iter()))}
        self._sizes: dict[Element, tuple[int, int]] = {}
        self._measure(self.root, 0)
        sheet = "".join(e.text or "" for e in self.root.iter("style"))
        self._rules, self.knows_paint = _rules(sheet, reading)
        self._selected = {name for needed, _ in self._rules for name in needed}
        self._styles: dict[frozenset[str], dict[str, str]] = {}

    def target(self, use: Element) -> Element:
        """The element that a <use> clones."""
        link = use.get("href") or use.get("http://www.w3.org/1999/xlink href") or ""
        if not link.startswith("#") or link[1:] not in self._ids:
            raise InputError(
                f"<use> refers to {link[:60]!r}, which is not in the file", "unlink it"
            )
        return self._ids[link[1:]]

    def properties(self, element: Element) -> dict[str, str]:
        """The attributes of an element, overridden by style sheets and by its own style."""
        values = dict(element.attrib)
        names = {element.tag, "#" + values.get("id", "")}
        names |= {"." + name for name in values.get("class", "").split()}
        key = frozenset(names & self._selected)
        if key not in self._styles:  # many shapes share their classes
            found = [rule for needed, rule in self._rules if needed <= key]
            self._styles[key] = {name: value for rule in found for name, value in rule.items()}
        values.update(self._styles[key])
        return values | _declarations(values.get("style", ""))

    def _measure(self, element: Element, level: int) -> tuple[int, int]:
        """The size and depth of an element once clones are expanded, without expanding them."""
        if level > MAX_DEPTH:
            raise InputError(f"a <use> refers to itself, or {_TOO_DEEP}")
        if element not in self._sizes:
            children = [self.target(element)] if element.tag == "use" else list(element)
            drawn = [child for child in children if child.tag != "defs" and " " not in child.tag]
            below = [self._measure(child, level + 1) for child in drawn]
            size, depth = 1 + sum(n for n, _ in below), 1 + max((d for _, d in below), default=0)
            size += len(element.get("d", "") + element.get("points", "")) // _DATA_PER_ELEMENT
            if size > MAX_ELEMENTS or depth > MAX_DEPTH:
                raise InputError(_TOO_MANY if size > MAX_ELEMENTS else _TOO_DEEP)
            self._sizes[element] = size, depth
        return self._sizes[element]


def _parse(text: str) -> Element:
    builder, parser = TreeBuilder(), expat.ParserCreate(namespace_separator=" ")
    depth = total = 0
    n_references = text.count("&")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, total
        depth, total = depth + 1, total + 1
        if depth > MAX_DEPTH or total > MAX_ELEMENTS:
            raise InputError(_TOO_DEEP if depth > MAX_DEPTH else _TOO_MANY)
        builder.start(tag.removeprefix(_SVG), attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.removeprefix(_SVG))

    def entity(name: str, is_parameter: int, value: str | None, *_: object) -> None:
        # Illustrator names its namespaces and styles by entities, so plain ones are allowed.
        if (
            is_parameter
            or value is None
            or "&" in value
            or len(value) * n_references > MAX_ENTITY_TEXT
        ):
            raise InputError(
                f"the XML entity {name!r} is nested, external or too large", "save as plain SVG"
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"the XML is damaged ({error})", "export the drawing again") from None
    return builder.close()


def _declarations(style: str) -> dict[str, str]:
    pairs = (item.partition(":") for item in style.split(";"))
    return {k.strip().lower(): v.replace("!important", "").strip() for k, _, v in pairs if v}


def _rules(sheet: str, reading: Reading) -> tuple[list[tuple[set[str], dict[str, str]]], bool]:
    """The rules as (names needed, declarations), weakest first; and whether none was too hard."""
    rules, complete = [], True
    for rule in re.sub(r"/\*.*?(?:\*/|$)", "", sheet, flags=re.S).split("}"):
        selectors, _, body = rule.rpartition("{")
        declarations = _declarations(body)
        if declarations.keys().isdisjoint(_GEOMETRY + _PAINT):
            continue
        for selector in selectors.split(","):
            match = _SELECTOR.fullmatch(selector.strip())
            if match is None:
                complete = False
                if not declarations.keys().isdisjoint(_GEOMETRY):
                    reading.note("style rules with compound selectors were not applied")
                continue
            needed = {match[1], *re.findall(r"[.#][\w-]+", match[2])} - {"", "*"}
            rank = selector.count("#"), selector.count("."), len(needed)
            rules.append((rank, needed, declarations))
    return [rule[1:] for rule in sorted(rules, key=lambda rule: rule[0])], complete
