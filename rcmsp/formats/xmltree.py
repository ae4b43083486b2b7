"""A SAX parser that builds a small XML tree with line numbers. It refuses entities, and limits the depth."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.sax import ContentHandler, InputSource, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from rcmsp import limits
from rcmsp.errors import InputError


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"line {self.line}"

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def each(self, tag: str) -> Iterator["Element"]:
        return (child for child in self.children if child.tag == tag)

    def required(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise InputError(f"<{self.tag}> lacks the attribute {attribute!r}", self.place)
        return self.attributes[attribute]


class _Builder(ContentHandler):
    def __init__(self) -> None:
        super().__init__()
        self.parser = create_parser()
        self.parser.setContentHandler(self)
        self.open = [Element("", {}, 0)]

    def line(self) -> int:
        return self.parser.getLineNumber() or 1

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        if len(self.open) > limits.NESTING:
            raise InputError(f"nesting is deeper than the limit of {limits.NESTING}", f"line {self.line()}")
        element = Element(name.rpartition(":")[2], {key: value.strip() for key, value in attrs.items()}, self.line())
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].pieces.append(content)


def parse_xml(text: str) -> Element:
    builder, source = _Builder(), InputSource()
    if text.lstrip().startswith("<?xml "):  # the text is decoded already, and blank lines may not precede a declaration
        declaration, _, rest = text.partition("?>")
        text = "\n" * declaration.count("\n") + rest
    source.setCharacterStream(io.StringIO(text))
    builder.parser._bufsize = len(text) + 1  # type: ignore[attr-defined]  # expat rescans a token split over chunks
    try:
        builder.parser.parse(source)
    except SAXParseException as error:
        cause = _unmatched_tag(text, error, builder.open[1:]) or error.getMessage()
        raise InputError(f"invalid XML: {cause}", f"line {error.getLineNumber()}") from None
    except DefusedXmlException:
        raise InputError("XML entities and external references are not allowed", f"line {builder.line()}") from None
    return builder.open[0].children[0]


def _unmatched_tag(text: str, error: SAXParseException, still_open: list[Element]) -> str:
    """Name the tag behind an error, which expat does not. The text is empty if no tag is to blame."""
    line, column = text.split("\n")[(error.getLineNumber() or 1) - 1], error.getColumnNumber() or 0
    closing = re.match(r"</([\w:.-]+)\s*>", line[max(0, line.rfind("<", 0, column + 1)) :])
    if closing and closing[1].rpartition(":")[2] not in (element.tag for element in still_open):
        return f"</{closing[1]}> closes an element that was never opened"
    if still_open and error.getMessage() in ("mismatched tag", "no element found"):
        return f"<{still_open[-1].tag}> of {still_open[-1].place} is never closed"
    return ""
