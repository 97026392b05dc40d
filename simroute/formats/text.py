"""The one way in for text files: size limits, gzip, encodings and line ends."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from simroute.errors import InputError
from simroute.formats.code_pages import foreign_line
from simroute.model.basics.limits import check_limit
from simroute.notes import warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

_STRAY = re.compile(r"[\udc80-\udcff]")

_code_page: ContextVar[str | None] = ContextVar("code page", default=None)


class EmptyFileError(InputError):
    """A file has no content, or a table no rows."""


class GarbledText(str):
    """Text in an unknown code page, of which only the ASCII is right. `refusal` is the error for needing more."""

    refusal: str


@contextmanager
def code_page(name: str | None) -> Iterator[None]:
    """Inside the block, read in this encoding the files that are not Unicode and declare no other."""
    try:
        "a".encode(name or "ascii")
    except (LookupError, ValueError):
        raise InputError(f"encoding: '{name}' is unknown. Give a name such as cp1250, cp932 or latin-1") from None
    token = _code_page.set(name)
    try:
        yield
    finally:
        _code_page.reset(token)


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
    text, doubted_line = _decode(read_bytes(path), path)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save a spreadsheet as CSV first")
    if not text or text.isspace():
        raise EmptyFileError(f"{path}: the file is empty")
    if doubted_line is not None:
        text = GarbledText(text)
        text.refusal = _refusal(path, doubted_line)
    return text


def _decode(data: bytes, path: Path) -> tuple[str, int | None]:
    """The text, and a line that shows it to be in another code page than it was read in."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            return data.decode("utf-8"), None
        except UnicodeDecodeError as error:
            declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
            encoding = declared[1].decode() if declared and declared[1].lower() != b"utf-8" else _code_page.get()
            if encoding is None:
                return (
                    (_despite_stray_bytes(data, path), None)
                    if _is_mixed(data)
                    else _as_western(data, error.start, path)
                )
    try:
        return data.decode(encoding), None
    except (UnicodeError, LookupError):
        raise InputError(f"{path}: the text is not valid {encoding}. Save it as UTF-8") from None


def _is_mixed(data: bytes) -> bool:
    """Whether most of what is not ASCII is UTF-8, and the rest single bytes, as after a paste from another file."""
    text = data.decode("utf-8", "surrogateescape")
    strays, others = len(_STRAY.findall(text)), len(re.findall(r"[^\x00-\x7f]", text))
    return 2 * strays <= others and strays == len(
        re.findall(rf"(?<![^\x00-\x7f]){_STRAY.pattern}(?![^\x00-\x7f])", text)
    )


def _despite_stray_bytes(data: bytes, path: Path) -> str:
    text = data.decode("utf-8", "surrogateescape")
    line = text.count("\n", 0, next(_STRAY.finditer(text)).start()) + 1
    warn(f"{path}, line {line}: a byte in this UTF-8 file is not UTF-8, and is read as Windows-1252. Check the line.")
    return _STRAY.sub(lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text)


def _as_western(data: bytes, first: int, path: Path) -> tuple[str, int | None]:
    """Windows-1252, with a note that shows the word at `first` as it was read."""
    text = data.decode("cp1252", "replace")
    if "\0" in text.rstrip("\x1a\0"):
        return text, None  # no text at all
    line = foreign_line(data)
    if "\ufffd" in text:
        raise InputError(_refusal(path, line or text.count("\n", 0, text.index("\ufffd")) + 1))
    word = re.split(r"[,;\t\r\n\"]", text[max(first - 20, 0) : first])[-1]
    word += re.split(r"[,;\t\r\n\"]", text[first : first + 20])[0]
    place = f"{path}, line {text.count(chr(10), 0, first) + 1}"
    warn(f"{place}: not UTF-8, so read as Windows-1252, which gives '{word}'. If that is wrong, set --encoding.")
    return text, line


def _refusal(path: Path, line: int) -> str:
    return (
        f"{path}, line {line}: the text is neither UTF-8 nor Windows-1252. Save it as UTF-8, or name its code page, "
        "as in --encoding cp1250 (Central European) or cp932 (Japanese)"
    )


def suffix_of(path: Path) -> str:
    """The lower-case extension, ignoring ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix
