"""Shell patterns, matched against folders that are listed only once, so that a manifest's cost follows its rows."""

import fnmatch
import os
import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

_WILD = re.compile(r"[*?]|\[!?.[^\]]*\]", re.DOTALL)
_GRAM = 4  # letters; long enough to hold a scene's number


class Listings:
    """Remembers each folder as it was when first asked about."""

    def __init__(self) -> None:
        self._folders: dict[Path, _Folder] = {}

    def glob(self, pattern: str, folder: Path) -> list[Path]:
        places = [folder]
        for part in Path(pattern).parts:
            if _WILD.search(part):
                places = [place / name for place in places for name in self._folder(place).matching(part)]
            else:
                places = [place / part for place in places]
        return [place for place in places if os.path.lexists(place)]

    def _folder(self, path: Path) -> "_Folder":
        if path not in self._folders:
            self._folders[path] = _Folder(path)
        return self._folders[path]


class _Folder:
    def __init__(self, path: Path) -> None:
        try:
            self._names = os.listdir(path)
        except (OSError, ValueError):
            self._names = []
        self._searches = 0

    def matching(self, pattern: str) -> list[str]:
        """A name can match only if it holds every run of plain letters in the pattern, so try those with the rarest."""
        self._searches += 1
        grams = [gram for plain in _WILD.split(pattern) for gram in _grams(plain)] if self._searches > 10 else []
        names = min((self._index.get(gram, []) for gram in grams), key=len, default=self._names)
        return [name for name in fnmatch.filter(names, pattern) if pattern[0] == "." or name[0] != "."]

    @cached_property
    def _index(self) -> dict[str, list[str]]:
        index = defaultdict(list)
        for name in self._names:
            for gram in _grams(name):
                index[gram].append(name)
        return index


def _grams(text: str) -> set[str]:
    """Runs of letters of one length, and whole numbers, which tell scenes apart however short they are."""
    text = os.path.normcase(text)
    return {text[at : at + _GRAM] for at in range(len(text) - _GRAM + 1)} | set(re.findall(r"\D\d+(?=\D)", text))
