"""Reading of all text files: size limits, gzip, encodings and line ends."""

import gzip
import json
import re
import zlib
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from pathlib import Path

from simroute.context import set_within
from simroute.errors import InputError
from simroute.model.basics.limits import check_limit

_code_page: ContextVar[str | None] = ContextVar("code page", default=None)
_files_read: ContextVar[set[Path]] = ContextVar("files read")


def collect_files_read(*earlier: Path) -> AbstractContextManager[set[Path]]:
    """Gather these files and those that are read inside the block, so that no command replaces its own input."""
    return set_within(_files_read, {path.resolve() for path in earlier})


def code_page(name: str | None) -> AbstractContextManager[object]:
    """Inside the block, read in this encoding the files that are not Unicode and declare no other."""
    try:
        "a".encode(name or "ascii")
    except (LookupError, ValueError):
        raise InputError(f"encoding: '{name}' is unknown. Give a name such as cp1250, cp932 or latin-1") from None
    return set_within(_code_page, name)


def read_bytes(path: Path) -> bytes:
    """Read a file's content, unzipped. Its size is checked before any of it is kept."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        check_limit("bytes", path.stat().st_size, path)
        _files_read.get(set()).add(path.resolve())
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
    """Read a file's text, with plain newlines."""
    text = _decode(read_bytes(path), path)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save a spreadsheet as CSV first")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def _decode(data: bytes, path: Path) -> str:
    """Decode a file's bytes. Any encoding but Unicode must be named, by an XML declaration or by the user."""
    with suppress(UnicodeError):
        return data.decode(json.detect_encoding(data))
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!(?i:utf-8))([\w-]+)", data)
    encoding = declared[1].decode() if declared else _code_page.get() or "UTF-8"
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding} text. Save it as UTF-8 (a spreadsheet as CSV), or name its "
            "encoding, as in --encoding cp1252 (Western European), cp1250 (Central European) or cp932 (Japanese)"
        ) from None


def suffix_of(path: Path) -> str:
    """Return the lower-case extension, ignoring ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix
