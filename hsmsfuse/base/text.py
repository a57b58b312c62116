"""Text and numbers, however an editor or a spreadsheet saved them."""

import codecs
import math
import re
import unicodedata
from datetime import UTC, datetime
from pathlib import Path

from hsmsfuse.base.errors import InputError

MAX_TABLE_BYTES = 16 * 2**20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
# Thousands, where their mark cannot be a decimal one: 1 234, 1,234.5 and 1.234,5.
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:(?:([ '])\d{3})+(?:[.,]\d+)?|(?:(,)\d{3})+\.\d+|(?:(\.)\d{3})+,\d+)")
# Bytes that Western text in Windows-1252 does not have: another code page, or UTF-8 with an error in it.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x83\x8d\x8f\x90\x9d]")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with open(path, "rb") as source:
            raw = source.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MB for this kind of file.")
    return raw


def read_text(path: Path, limit: int = MAX_TABLE_BYTES, exact: bool = False) -> str:
    return decoded(read_bytes(path, limit), str(path), exact)


def decoded(raw: bytes, name: str, exact: bool = False) -> str:
    """Unicode by its mark or its zero bytes, else UTF-8, else Windows-1252; with plain newlines and spaces.

    Where the words must be `exact`, text that may be in some other code page is refused.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if exact and (odd := _NOT_WESTERN.search(raw)):
            line = raw.count(b"\n", 0, odd.start()) + 1
            raise InputError(f"{name}, line {line}: the encoding is unclear. Save the file as UTF-8.") from None
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\xa0", " ")
    if "\0" in text:
        raise InputError(f"{name}: not a text file. Save it as UTF-8 text.")
    return re.sub(r"\r\n?", "\n", text)


def to_number(text: str) -> float | None:
    """The finite value of a cell, with a decimal point or a decimal comma; None if it is no number."""
    text = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(next(filter(None, grouped.groups())), "")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def to_fill(text: str) -> float | None:
    """A number, or NaN or an infinity in any usual spelling; None if it is none of these."""
    word = text.strip().lower()
    if re.fullmatch(r"[-+]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)", word):
        return math.nan
    if re.fullmatch(r"[-+]?(inf|infinity|1\.#inf0*)", word):
        return -math.inf if word[0] == "-" else math.inf
    return to_number(word)


def to_time(text: str) -> str | None:
    """A date, or a time to the second in UTC, as ISO 8601; None if it is neither. A time with no zone is in UTC."""
    text = text.strip()
    try:
        moment = datetime.fromisoformat(text)
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None
    return moment.date().isoformat() if len(text) <= 10 else moment.isoformat()[:19] + "Z"
