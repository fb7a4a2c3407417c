"""The one place where a user's file becomes bytes or text."""

import codecs
from pathlib import Path

from risctl.errors import InputError
from risctl.files.atomic import PathLike

MEGABYTE = 1 << 20

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Where Latin-1 has control characters, Windows code pages have dashes, quotes and letters.
_WINDOWS_PUNCTUATION = {
    byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0xA0)
}


def read_bytes(path: PathLike, limit_bytes: int) -> bytes:
    """A file's content, refused when it is missing, empty or longer than `limit_bytes`."""
    try:
        with Path(path).open("rb") as stream:
            data = bytearray()
            while len(data) <= limit_bytes and (block := stream.read(MEGABYTE)):
                data += block
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > limit_bytes:
        raise InputError(
            f"{path} is larger than the limit of {limit_bytes // MEGABYTE} MB for this kind of "
            "file. Check that it is the right one."
        )
    if not data:
        raise InputError(f"{path} is empty. Check that it was saved.")
    return bytes(data)


def read_text(path: PathLike, limit_bytes: int) -> str:
    """A file's text with LF line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    data = read_bytes(path, limit_bytes)
    try:
        text = data.decode(encoding := _encoding(data))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}, byte {error.start}: the text is damaged or cut off. Save it again as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the right one.")
    if encoding == "latin-1":
        text = text.translate(_WINDOWS_PUNCTUATION)
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:512]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so the choice affects only
        # comments and titles. Latin-1 accepts any byte.
        return "latin-1"
    return "utf-8"
