"""Text encodings. Whatever the input's is, the parsers see UTF-8 without a byte-order mark."""

import codecs
import re
from collections.abc import Callable

from ocelstream.model.problems import OcelError, Position, error, show
from ocelstream.model.settings import find_codec

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# A log starts with ASCII, so its zero bytes give a wide encoding away.
_UNMARKED = (
    (rb"[\s!-~]\0\0\0", "utf-32-le"),
    (rb"\0\0\0[\s!-~]", "utf-32-be"),
    (rb"[\s{<]\0|[!-~]\0[\s!-~]\0", "utf-16-le"),
    (rb"\0[\s{<]|\0[!-~]\0[\s!-~]", "utf-16-be"),
)
_XML_DECLARATION = rb"""\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']"""


def detect_encoding(head: bytes, requested: str | None) -> tuple[str, int]:
    """The encoding, and the length of its mark. A mark outranks the user, the user the XML."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    for pattern, encoding in _UNMARKED:
        if re.match(pattern, head):
            return encoding, 0
    if requested is not None:
        return requested, 0
    if declaration := re.match(_XML_DECLARATION, head):
        name = declaration[1].decode()
        if (declared := find_codec(name)) is None:
            message = f"the XML declares the unknown encoding {show(name)}; name it with --encoding"
            raise error("bad-encoding", message, position="line 1")
        # The declaration was just read as ASCII, so a claim to be UTF-16 is untrue.
        if not declared.startswith(("utf-16", "utf-32")):
            return declared, 0
    return "utf-8", 0


def transcoder(read: Callable[[int], bytes], encoding: str) -> Callable[[int], bytes]:
    """A `read` function that gives UTF-8. It may return more than the size asked for."""
    decoder = codecs.getincrementaldecoder(encoding)()
    failure: OcelError | None = None

    def read_utf8(size: int) -> bytes:
        nonlocal failure
        while failure is None:
            data = read(size)
            try:
                text = decoder.decode(data, final=not data).encode()
            except UnicodeDecodeError as cause:
                # Deliver the good part first, so that the error is raised at its place.
                failure = encoding_error(cause, encoding)
                text = cause.object[: cause.start].decode(encoding, "replace").encode()
            except UnicodeError:
                message = f"the text is not {encoding}; name its encoding with --encoding"
                raise error("bad-encoding", message) from None
            if text or not (data or failure):
                return text
        raise failure

    return read_utf8


def encoding_error(
    cause: UnicodeDecodeError, encoding: str = "UTF-8", position: Position = None
) -> OcelError:
    found = cause.object[cause.start : cause.end][:4].hex(" ")
    message = f"the bytes {found} are not {encoding}; name the file's encoding with --encoding"
    return error("bad-encoding", f"{message}, such as --encoding cp1252", position=position)
