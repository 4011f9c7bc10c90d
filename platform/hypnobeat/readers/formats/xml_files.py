"""Reading XML from strangers safely."""

import io
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from hypnobeat.errors import InputError
from hypnobeat.readers.files import COPY_AGAIN
from hypnobeat.readers.formats.tables.text import read_text

LARGEST_XML_MB = 50
DEEPEST_XML = 32


def parse_xml(path: Path) -> Element:
    """The tree, with its tags in lower case and without namespaces."""
    # The text is decoded already, and editors leave the declared encoding wrong.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path, LARGEST_XML_MB))
    depth = 0
    try:
        for step, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if step == "start" else -1
            if depth > DEEPEST_XML:
                raise InputError(path, f"its XML is nested over {DEEPEST_XML} deep", "Check that it is the right file")
            if step == "end":
                element.tag = element.tag.rpartition("}")[2].lower()
    except DefusedXmlException:
        raise InputError(path, "it declares XML entities, which are not expanded", "Remove its DOCTYPE") from None
    except ElementTree.ParseError as error:
        raise InputError(path, f"it is cut short or is not well-formed XML ({error})", COPY_AGAIN) from None
    return element


def child_text(element: Element, child: str) -> str:
    return element.findtext(child, "").strip()


def child_number(path: Path, element: Element, child: str) -> float:
    try:
        return float(child_text(element, child).replace(",", "."))
    except ValueError:
        raise InputError(
            path, f"a <{child}> holds '{child_text(element, child)[:40]}', not a number", COPY_AGAIN
        ) from None
