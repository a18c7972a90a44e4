"""Parses the XML of an SVG file within limits, and follows its links."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..._errors import InputError
from .curves import MAX_DEPTH, MAX_ELEMENTS

MAX_ENTITY_TEXT = 10_000_000

_DATA_PER_ELEMENT = 50  # characters of path data that count as one element
_SVG = "http://www.w3.org/2000/svg "
_TOO_DEEP = f"elements are nested more than {MAX_DEPTH} deep"


class Document:
    """The elements of a file. Names from other namespaces read "namespace name"."""

    def __init__(self, text: str) -> None:
        self.root = _parse(text)
        if self.root.tag != "svg":
            raise InputError("the outer element is not <svg>", "save the drawing as plain SVG")
        self._ids = {e.get("id"): e for e in reversed(list(self.root.iter()))}
        self._sizes: dict[Element, tuple[int, int]] = {}
        self._measure(self.root, 0)
        self.has_linked_sheet = "<?xml-stylesheet" in text

    def link(self, element: Element) -> str:
        """The ``href`` of an element."""
        return element.get("href") or element.get("http://www.w3.org/1999/xlink href") or ""

    def find(self, link: str) -> Element | None:
        """The element that a link such as ``#name`` refers to, if the file has it."""
        return self._ids.get(link[1:]) if link.startswith("#") else None

    def target(self, use: Element) -> Element:
        """The element that a <use> clones."""
        target = self.find(link := self.link(use))
        if target is None:
            raise InputError(
                f"<use> refers to {link[:60]!r}, which is not in the file", "unlink it"
            )
        return target

    def _measure(self, element: Element, level: int) -> tuple[int, int]:
        """The size and depth of an element once clones are expanded, without expanding them."""
        if level > MAX_DEPTH:
            raise InputError(f"a <use> refers to itself, or {_TOO_DEEP}", "ungroup them")
        if element not in self._sizes:
            children = [self.target(element)] if element.tag == "use" else list(element)
            drawn = [child for child in children if child.tag != "defs" and " " not in child.tag]
            below = [self._measure(child, level + 1) for child in drawn]
            size, depth = 1 + sum(n for n, _ in below), 1 + max((d for _, d in below), default=0)
            size += len(element.get("d", "") + element.get("points", "")) // _DATA_PER_ELEMENT
            if size > MAX_ELEMENTS or depth > MAX_DEPTH:
                raise too_large(depth)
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
            raise too_large(depth)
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


def too_large(depth: int) -> InputError:
    """The refusal of a drawing that is nested too deep, or else has too many elements."""
    if depth > MAX_DEPTH:
        return InputError(_TOO_DEEP, "ungroup them")
    return InputError(
        f"the drawing has more than {MAX_ELEMENTS:,} elements, counting clones and long paths",
        "save only the part that is needed",
    )
