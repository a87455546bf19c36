"""The one place where users' files are opened and decoded."""

from __future__ import annotations

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from rbmcli.errors import Place, SpecError

_log = logging.getLogger(__name__)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"MATLAB 5.0 MAT-file": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT-file": "a MATLAB .mat file",
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a parquet file",
}
# Western text has accents here and there. Runs of them mean another script's code page, and the last
# pattern is an accent in UTF-8, in a file that is not UTF-8 throughout.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\x9f\xa1-\xff]{4}|[\xc0-\xff]{3}|\x83.\x83|[\xc2\xc3][\x80-\xbf]"
)
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, and may have no end.
            most = -1 if path.is_file() else limit + 1
            too_large = path.stat().st_size > limit or len(content := file.read(most)) > limit
    except FileNotFoundError:
        raise SpecError(
            f"there is no file {path}", "Check the name; a path inside a spec is relative to that spec"
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SpecError(f"cannot read {path} ({reason})", "Name a file that you may read") from None
    if too_large:
        raise SpecError(f"{path} is larger than {limit // 2**20} MB", "Use a smaller file")
    return content


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, path: Path) -> str:
    """The file's text, with its line numbers kept."""
    for signature, kind in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise SpecError(f"{path} is {kind}", "Save it as plain text, or a table as .csv or .xlsx")
    text = tidy(_characters(content, path))
    if (position := text.find("\0")) >= 0:
        place = Place(str(path), text.count("\n", 0, position) + 1)
        raise SpecError("there is a NUL character, so this is not text", "Save it as UTF-8", place=place)
    return _CODE_FENCE.sub("", text) if "```" in text else text


def decode_start(content: bytes, size: int) -> str:
    """The whole lines among the first bytes, near enough for a glance at a large file."""
    text = content[:size].decode(_marked_encoding(content) or "utf-8", errors="replace")
    return tidy(text).rpartition("\n")[0]


def tidy(text: str) -> str:
    """With one kind of line end, and one spelling of each accent."""
    return unicodedata.normalize("NFC", re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text)


def _characters(content: bytes, path: Path) -> str:
    encoding = _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if encoding or _NOT_WESTERN.search(content):
        problem = f"this is not valid {encoding.removesuffix('-sig').upper()}" if encoding else ""
        problem = problem or "the encoding is neither UTF-8 nor Windows-1252 throughout"
        raise SpecError(problem, "Save the file as UTF-8", place=Place(str(path), line))
    _log.warning("%s is not UTF-8, and was read as Windows-1252.", Place(str(path), line))
    return content.decode("cp1252")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by the zero half of its first letters.
    if re.match(rb"([^\0]\0){2}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", content) else None
