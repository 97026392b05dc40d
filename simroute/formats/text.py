"""The one way in for text files: size limits, gzip, encodings and line ends."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from simroute.errors import InputError
from simroute.model.limits import check_limit
from simroute.notes import warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, unzipped. Its size is checked before any of it is kept."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        check_limit("bytes", path.stat().st_size, path)
        with path.open("rb") as file:
            if file.read(2) != b"\x1f\x8b":
                return path.read_bytes()
        with gzip.open(path) as unzipped:
            while unzipped.read(2**22):
                check_limit("bytes", unzipped.tell(), f"{path}, unzipped")
            unzipped.seek(0)
            return unzipped.read()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def read_text(path: Path) -> str:
    """A file's text with plain newlines, whatever it was saved as."""
    text = _decode(read_bytes(path), path).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save a spreadsheet as CSV first")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError as error:
            declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
            encoding = declared[1].decode() if declared else "utf-8"
            if encoding.lower() == "utf-8":
                encoding = "cp1252"
                line = data.count(b"\n", 0, error.start) + 1
                warn(f"{path}, line {line}: not UTF-8, so read as Windows-1252. If names look wrong, save it as UTF-8.")
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        raise InputError(f"{path}: the text is not valid {encoding}. Save it as UTF-8") from None


def suffix_of(path: Path) -> str:
    """The lower-case extension, ignoring ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix
