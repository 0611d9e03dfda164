"""Text as editors and spreadsheets save it: the one place that decodes bytes and spells numbers."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from fetalmcg import limits
from fetalmcg.errors import InputError

LEGACY = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*(?<![,])|[.,]\d+)(?:e[+-]?\d+)?", re.IGNORECASE)
# What Cyrillic, East Asian or damaged UTF-8 text looks like when read as Western European.
_GARBLED = re.compile(r"(?:[^\x00-\x7f].?){2}[^\x00-\x7f]{2}|[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]|\ufffd")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": "", "\u202f": "", "\u200b": "", "'": "", "’": ""})


def encoding_of(start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def decode(content: bytes, file: str | Path) -> str:
    if len(content) > limits.SMALL_TEXT_BYTES:
        raise InputError(file, f"it is over {limits.SMALL_TEXT_BYTES // 10**6} MB", "Check that it is the right file.")
    text = content.decode(encoding_of(content), errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" not in text and encoding_of(content) == LEGACY and (garbled := _GARBLED.search(text)):
        line = text.count("\n", 0, garbled.start()) + 1
        raise InputError(file, f"line {line} is neither UTF-8 nor Western European text", "Save the file as UTF-8.")
    if "\0" in text:
        raise InputError(file, "it is not a text file", "Save it as plain text (UTF-8); from a spreadsheet, as CSV.")
    return unicodedata.normalize("NFC", text)


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        return decode(file.read(limits.SMALL_TEXT_BYTES + 1), path)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY).strip()))


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that these cells use. Raises `ValueError` if they disagree, or if 1,234 could be either."""
    seen: dict[str, str] = {}
    doubtful = ""
    for cell in (cell.translate(_TIDY).strip() for cell in cells if is_number(cell)):
        marks = re.findall("[.,]", cell)
        if len(marks) > 1:
            seen.setdefault(marks[-1] if marks[-1] != marks[0] else ".,"[marks[0] == "."], cell)
        elif marks and not _GROUPED.fullmatch(cell):
            seen.setdefault(marks[0], cell)
        elif marks == [","]:
            doubtful = cell
    if len(seen) > 1:
        raise ValueError(f"it mixes decimal points ({seen['.']}) and decimal commas ({seen[',']})")
    if doubtful and not seen:
        raise ValueError(f"the comma in {doubtful} could mark decimals or thousands")
    return next(iter(seen), ".")


def parse_number(cell: str, mark: str | None = None) -> float:
    """Raises `ValueError` in a user's words. With no `mark`, the cell alone decides."""
    mark = mark or decimal_mark([cell])
    text = cell.translate(_TIDY).strip()
    grouping = ".,"[mark == "."]
    if not is_number(text) or (grouping in text and not _GROUPED.fullmatch(text.split(mark)[0])):
        raise ValueError(f"'{cell[:40]}' is not a number")
    try:
        number = float(text.replace(grouping, "").replace(mark, "."))
    except ValueError:
        raise ValueError(f"'{cell[:40]}' is not a number") from None
    if abs(number) == float("inf"):
        raise ValueError(f"'{cell[:40]}' is too large")
    return number
