"""XML, read one top-level element at a time and without entities."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NoReturn
from xml.etree import ElementTree
from xml.parsers import expat

from simroute.errors import InputError
from simroute.formats.numbers import parse_number
from simroute.formats.text import read_text

DEEPEST = 50
LATEST_S = 1e10
_CHUNK = 2**18
_SPECIAL = re.compile(r"[&<>\n\t]")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\t": "&#9;"})


class Element(ElementTree.Element):
    """An element that knows where it stands, for error messages."""

    path: Path
    line: int

    @property
    def place(self) -> str:
        """The element's file, line, tag and id, for a message."""
        name = f" '{self.get('id')}'" if "id" in self.attrib else ""
        return f"{self.path}, line {self.line}, {self.tag}{name}"

    def children(self, *tags: str) -> list["Element"]:
        """Return the direct children, or those with one of these tags."""
        return [child for child in self if isinstance(child, Element) and (not tags or child.tag in tags)]

    def need(self, name: str) -> str:
        """Return an attribute that must be there, without stray spaces."""
        value = self.get(name, "").strip()
        if not value:
            raise InputError(f"{self.place}: the attribute '{name}' is missing")
        return value

    def number(self, name: str, default: float | None = None) -> float:
        """Read an attribute as a number, 0 or more."""
        if default is not None and name not in self.attrib:
            return default
        return parse_number(self.need(name), f"{self.place}, {name}")

    def time(self, name: str, default: float | None = None) -> float:
        """Read an attribute in seconds or as a clock time, and return seconds."""
        if default is not None and name not in self.attrib:
            return default
        return parse_time(self.need(name), f"{self.place}, {name}")


def parse_time(text: str, place: str) -> float:
    """Convert ``90``, ``15:00:00`` or ``1:15:00:00`` to seconds.

    >>> parse_time("15:00:30", "")
    54030.0
    """
    from sumolib.miscutils import parseTime  # slow to import, and link tables never need it

    with suppress(TypeError, ValueError):
        if 0 <= (seconds := parseTime(text)) <= LATEST_S:
            return float(seconds)
    raise InputError(f"{place}: '{text}' is not a number of seconds from 0 to {LATEST_S:g}, nor hours:minutes:seconds")


def is_true(text: str) -> bool:
    """Tell whether this is one of SUMO's words for yes."""
    return text.strip().lower() in ("true", "yes", "on", "1", "x", "t")


def read_elements(
    path: Path, including: tuple[Path, ...] = (), *, content: str | None = None, with_text: bool = False
) -> Iterator[Element]:
    """Yield the root without its children, then each child whole. ``<include href>`` is followed."""
    if path.resolve() in including:
        raise InputError(f"{path}: the file includes itself")
    if len(including) > DEEPEST:
        raise InputError(f"{including[0]}: its includes are nested more than {DEEPEST} deep")
    text = read_text(path) if content is None else content
    if not text.lstrip().startswith("<"):
        raise InputError(f"{path}: this is not an XML file")
    # The text is decoded already, so a declared encoding no longer applies.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text, count=1)
    parser = expat.ParserCreate("utf-8")
    open_elements: list[Element] = []
    finished: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, {name: value for name, value in attributes.items() if ":" not in name})
        element.path, element.line = path, parser.CurrentLineNumber
        if len(open_elements) > DEEPEST:
            raise InputError(f"{element.place}: elements are nested more than {DEEPEST} deep")
        if len(open_elements) > 1:
            open_elements[-1].append(element)
        elif not open_elements:
            finished.append(element)
        open_elements.append(element)

    def end(_: str) -> None:
        element = open_elements.pop()
        if len(open_elements) == 1:
            finished.append(element)

    def keep_text(text: str) -> None:
        open_elements[-1].text = (open_elements[-1].text or "") + text

    def refuse_entity(*_: object) -> NoReturn:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: XML entities are not allowed")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entity
    if with_text:
        parser.CharacterDataHandler = keep_text
    for position in range(0, len(text), _CHUNK):
        try:
            parser.Parse(text[position : position + _CHUNK], position + _CHUNK >= len(text))
        except expat.ExpatError as error:
            cut = ". Is the file cut short?" if error.lineno >= text.rstrip().count("\n") + 1 else ""
            raise InputError(f"{path}, line {error.lineno}: {expat.ErrorString(error.code)}{cut}") from None
        for element in finished:
            if element.tag == "include":
                yield from _included(element, (*including, path.resolve()))
                continue
            for parent in [e for e in element.iter() if e.find("include") is not None]:
                parent[:] = [
                    part
                    for child in parent
                    for part in (_included(child, (*including, path.resolve())) if child.tag == "include" else [child])
                ]
            yield element
        finished.clear()


def elements_of(content: bytes) -> Iterator[Element]:
    """Yield the root and the children of a document that simroute holds in memory, as `read_elements` does."""
    return read_elements(Path(), content=content.decode())


def _included(include: ElementTree.Element, including: tuple[Path, ...]) -> list[Element]:
    root, *children = read_elements(including[-1].parent / include.get("href", ""), including)
    if root.tag in ("additional", "additionals", "add", "routes"):
        return children
    root.extend(children)
    return [root]


def tag(name: str, attributes: Mapping[str, object], content: str = "") -> str:
    """Format one element as text. `content` is XML already."""
    written = "".join([f' {key}="{value}"' for key, value in attributes.items()])
    if written.count('"') > 2 * len(attributes) or _SPECIAL.search(written):  # rare, and escaping is slow
        written = "".join(f' {key}="{str(value).translate(_ESCAPES)}"' for key, value in attributes.items())
    return f"<{name}{written}>{content}</{name}>" if content else f"<{name}{written}/>"


def element_text(element: ElementTree.Element) -> str:
    """Format an element with its children as text."""
    return tag(element.tag, element.attrib, "".join(map(element_text, element)))


def document(root: str, elements: Iterable[str], attributes: Mapping[str, object] | None = None) -> bytes:
    """Format a whole UTF-8 file, with one element a line."""
    content = "".join(f"\n    {element}" for element in elements) + "\n"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tag(root, attributes or {}, content)}\n'.encode()
