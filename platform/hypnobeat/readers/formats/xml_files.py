"""Reading XML from strangers safely."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element
from xml.parsers import expat

from defusedxml import DefusedXmlException, ElementTree

from hypnobeat.errors import InputError
from hypnobeat.readers.files import COPY_AGAIN
from hypnobeat.readers.formats.archives import Member
from hypnobeat.readers.formats.tables.text import read_text, wide_encoding

LARGEST_XML_MB = 50
DEEPEST_XML = 32
_CHUNK_BYTES = 1 << 22


def parse_xml(path: Path) -> Element:
    """The tree, with its tags in lower case and without namespaces."""
    # The text is decoded already, and editors leave the declared encoding wrong.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path, LARGEST_XML_MB))
    depth = 0
    try:
        for step, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if step == "start" else -1
            if depth > DEEPEST_XML:
                raise _too_deep(path)
            if step == "end":
                element.tag = element.tag.rpartition("}")[2].lower()
    except DefusedXmlException:
        raise _has_entities(path) from None
    except ElementTree.ParseError as error:
        raise _ill_formed(path, error) from None
    return element


def stream_elements(
    member: Member, root: str, visit: Callable[[str, dict[str, str]], None], mend: Callable[[bytes], bytes]
) -> Iterator[None]:
    """Visit the tag and attributes of each element of a file of any size, with a pause after every few megabytes.

    What precedes the root is not parsed, since programs write declarations that are not well-formed.
    `mend` corrects a stretch of whole tags before it is parsed.
    """
    depth = 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > DEEPEST_XML:
            raise _too_deep(member.path)
        visit(tag, attributes)

    def leave(_tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    with member.open() as stream:
        chunks = _in_utf8(stream)
        prologue, found, rest = next(chunks, b"").partition(b"<" + root.encode())
        if b"<!ENTITY" in prologue:
            raise _has_entities(member.path)
        rest = found + rest
        fed = 0
        try:
            for chunk in chain([b""], chunks):
                tags, mark, last = (rest + chunk).rpartition(b"<")
                # The last tag may be cut by the chunk's end, so it waits for the next chunk.
                rest = mark + last
                mended = mend(tags)
                parser.Parse(mended, False)
                fed += len(mended)
                # The parser holds an unfinished tag or comment in memory, and goes through it again with each chunk.
                if len(rest) + fed - max(parser.CurrentByteIndex, 0) > 2 * _CHUNK_BYTES:
                    cause = "its XML has a tag or a text of many megabytes"
                    raise InputError(member.path, cause, "Check that it is the right file")
                yield
            parser.Parse(mend(rest), True)
        except expat.ExpatError as error:
            raise _ill_formed(member.path, expat.ErrorString(error.code)) from None
    yield


def _in_utf8(stream: IO[bytes]) -> Iterator[bytes]:
    first = stream.read(_CHUNK_BYTES)
    chunks = chain([first], iter(partial(stream.read, _CHUNK_BYTES), b""))
    if encoding := wide_encoding(first):
        return (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    return chunks


def _too_deep(path: Path) -> InputError:
    return InputError(path, f"its XML is nested over {DEEPEST_XML} deep", "Check that it is the right file")


def _has_entities(path: Path) -> InputError:
    return InputError(path, "it declares XML entities, which are not expanded", "Remove its DOCTYPE")


def _ill_formed(path: Path, error: object) -> InputError:
    return InputError(path, f"it is cut short or is not well-formed XML ({error})", COPY_AGAIN)


def child_text(element: Element, child: str) -> str:
    return element.findtext(child, "").strip()


def child_number(path: Path, element: Element, child: str) -> float:
    try:
        return float(child_text(element, child).replace(",", "."))
    except ValueError:
        raise InputError(
            path, f"a <{child}> holds '{child_text(element, child)[:40]}', not a number", COPY_AGAIN
        ) from None
