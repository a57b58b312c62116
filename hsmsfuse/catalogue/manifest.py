"""The manifest that `pair` keeps. A person may edit it between runs, so the rows that are there stay as they are."""

import codecs
import csv
import hashlib
import io
import os
import re
import unicodedata
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.filenames import absolute
from hsmsfuse.base.locks import locked
from hsmsfuse.base.text import read_text
from hsmsfuse.catalogue.matching import Match
from hsmsfuse.io.output.staging import write_text
from hsmsfuse.io.paths import expand
from hsmsfuse.io.remote.url import Url
from hsmsfuse.io.tables.sheets import first_sheet

_REQUIRED = ["name", "hs", "ms"]
_TITLES = [*_REQUIRED, "days_apart", "coverage", "clear"]
_LONGEST_NAME = 180  # bytes


class Manifest:
    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, absolute(path).parent
        self._above: list[list[str]] = []
        self._rows: list[list[str]] = []
        self._titles, self._separator, self._mark = _TITLES, ",", ""
        if path.suffix.lower() in (".xlsx", ".xlsm") or path.is_dir():
            raise InputError(f"{path}: a manifest is written as CSV. Name a .csv file.")
        if path.exists() and path.stat().st_size:
            self._read()
        self._keys = [title.lower().lstrip("# ") for title in self._titles]
        self._by_hs = {self._hs_of(row): row for row in self._rows}
        self._names = {_folded(self._cell(row, "name").lstrip("# ")) for row in self._rows}

    def _read(self) -> None:
        """Whatever a spreadsheet saved it as, it gets back the same separator, in UTF-8."""
        table = first_sheet(self._path, exact=True)
        starts = (at for at, row in enumerate(table[:100]) if set(_REQUIRED) <= {c.lower().lstrip("# ") for c in row})
        if (start := next(starts, None)) is None:
            raise InputError(f"{self._path} exists and is no manifest, so it is not replaced. Choose another name.")
        self._above, self._titles, self._rows = table[:start], table[start], table[start + 1 :]
        between = re.search(r'(?i)\bhs"? *([,;\t|])|([,;\t|]) *"?hs"?$', read_text(self._path), re.MULTILINE)
        self._separator = between[1] or between[2] if between else ","
        raw = self._path.read_bytes()
        is_plain = (
            not raw.startswith(codecs.BOM_UTF8) and b"\0" not in raw and "\ufffd" not in raw.decode(errors="replace")
        )
        self._mark = "" if is_plain else "\ufeff"  # by which a spreadsheet knows UTF-8

    def has(self, hs: str) -> bool:
        """A row that was switched off with # counts too."""
        return _place(hs) in self._by_hs

    def is_switched_off(self, hs: str) -> bool:
        return self.has(hs) and self._by_hs[_place(hs)][0].startswith("#")

    @property
    def is_empty(self) -> bool:
        return not any(row and not row[0].startswith("#") for row in self._rows)

    def put(self, hs: str, match: Match) -> None:
        """A new row goes where its name sorts. An old one keeps its name, and the cells of the user's own columns."""
        cells = {
            "ms": ";".join(self._relative(part.scene.name) for part in match.parts),
            "days_apart": str(max(abs(part.days) for part in match.parts)),
            "coverage": f"{match.coverage:.0%}",
            "clear": f"{match.clear:.0%}",
        }
        if not self.has(hs):
            cells |= {"name": self._new_name(hs), "hs": self._relative(hs)}
            later = (
                at
                for at, row in enumerate(self._rows)
                if not "".join(row).startswith("#") and self._cell(row, "name") > cells["name"]
            )
            self._rows.insert(next(later, len(self._rows)), self._by_hs.setdefault(_place(hs), []))
        row = self._by_hs[_place(hs)]
        row[: len(self._keys)] = [cells.get(key, old) for key, old in zip(self._keys, row + [""] * len(self._keys))]

    def write(self) -> None:
        text = io.StringIO()
        plain = csv.writer(text, delimiter=self._separator, lineterminator="\n")
        quoted = csv.writer(text, plain.dialect, quoting=csv.QUOTE_ALL)
        rows = [
            *self._above,
            self._titles,
            *(row + [""] * (len(self._keys) - len(row)) * _is_data(row) for row in self._rows),
        ]
        for row in rows:
            # The reader guesses the separator from those that stand outside quotes.
            is_ambiguous = _is_data(row) and any(re.search(r"[,;\t|]", cell) for cell in row)
            (quoted if is_ambiguous else plain).writerow(row)
        content = self._mark + text.getvalue()
        if not self._path.exists() or self._path.read_bytes() != content.encode(errors="backslashreplace"):
            write_text(self._path, content)

    def _cell(self, row: list[str], key: str) -> str:
        return dict(zip(self._keys, row)).get(key, "")

    def _hs_of(self, row: list[str]) -> str:
        try:
            return _place(expand(self._cell(row, "hs").lstrip("# ") or "\0", self._folder)[0])
        except (InputError, ValueError):
            return ""

    def _relative(self, name: str) -> str:
        """To the manifest, for what lies in its folder, so that the two can move together. A URL has no secret left."""
        if isinstance(name, Url):
            return name.partition("#")[0]
        if not (os.path.exists(name) and Path(name).is_relative_to(self._folder)):
            return name
        relative = Path(name).relative_to(self._folder).as_posix()
        return relative if relative[0].isalnum() else f"./{relative}"  # never a comment, or a spreadsheet's formula

    def _new_name(self, hs: str) -> str:
        """The HS's stem. If that is taken, the name of its folder goes in front, and then a hash behind."""
        place = Path(_place(hs))
        for text in (stem_of(hs), f"{place.parent.name}_{stem_of(hs)}", f"{stem_of(hs)}_{_hash(self._relative(hs))}"):
            name = re.sub(r"^(?=[.#=+@-])|[/\\]", "_", "".join(c if c.isprintable() else "_" for c in text)).strip()
            if _folded(name) not in self._names:
                break
        self._names.add(_folded(name))
        return name


def record(path: Path, matches: dict[str, Match], replace: bool) -> Manifest:
    """It is read again under a lock, since another run or a person may have changed it during the search."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(path.with_name(f".{path.name}.lock"), wait=True):
            manifest = Manifest(path)
            new = [hs for hs in sorted(matches) if replace or not manifest.has(hs)]
            for hs in new:
                manifest.put(hs, matches[hs])
            if new or not path.exists():
                manifest.write()
    except PermissionError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another output.") from None
    return manifest


def stem_of(hs: str) -> str:
    name = hs.file_name if isinstance(hs, Url) else Path(hs).name
    stem = Path(re.sub(r"(?i)\.gz$", "", name)).stem
    return stem.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")


def _place(name: str) -> str:
    return os.path.realpath(name) if os.path.exists(name) else str(name).partition("#")[0]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


def _is_data(row: list[str]) -> bool:
    return bool(row) and not row[0].startswith("#")
