"""The MS scenes for one HS. Every cost is in days apart, which weighs time against cloud and more scenes."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from hsmsfuse.base.errors import InputError
from hsmsfuse.catalogue.cover import Cover, best_case, check_bands, read_cover
from hsmsfuse.catalogue.footprint import Footprint
from hsmsfuse.catalogue.scene import Kind, Scene
from hsmsfuse.catalogue.selection import cheapest
from hsmsfuse.mosaic.grouping import MAX_SCENES

if TYPE_CHECKING:
    from hsmsfuse.catalogue.api import ApiSource
    from hsmsfuse.catalogue.folder import FolderSource

MAX_BANDS = 30  # a scene with more is an HS
_SCENE = 3.0  # for each scene that is taken
_CLOUD = 100.0  # at a point under cloud: 1% of the footprint is worth a day
_UNCOVERED = 1000.0  # at a point with no MS, where the cube will have a hole; on top of the limit on days
_SUPERSEDED = 1.0  # for a scene that was reprocessed
_HINT = 0.01  # times the cloud cover that a scene states, which thus only breaks ties
_WHOLE = 0.995  # of the footprint


@dataclass(frozen=True)
class Limits:
    days: int
    cloud: float  # the share of the covered footprint that no scene shows clear
    coverage: float  # the least share of the footprint


@dataclass(frozen=True)
class Part:
    """A scene whose mask was read. Shares are of the HS's footprint."""

    scene: Scene
    days: int  # after the HS
    covers: float
    clear: float


@dataclass(frozen=True)
class Match:
    parts: list[Part] = field(default_factory=list)  # the one with most clear ground first
    coverage: float = 0.0
    clear: float = 0.0
    others: list[Part] = field(default_factory=list)  # which were looked at and not taken
    faults: list[str] = field(default_factory=list)  # why scenes could not be used
    problem: str | None = None  # why this is no match

    @property
    def is_whole(self) -> bool:
        return self.coverage >= _WHOLE


def find_match(footprint: Footprint, source: "ApiSource | FolderSource", limits: Limits) -> Match:
    """Scenes with most bands and a mask are tried first. Others serve only if those do not cover the HS."""
    day, reach = footprint.solar_day(footprint.acquired), timedelta(limits.days + 1)
    found = source.search(footprint, day - reach, day + reach)
    near = [scene for scene in found if abs(footprint.days_to(scene.acquired)) <= limits.days]
    faults: list[str] = []
    kinds: dict[Kind, list[Scene]] = defaultdict(list)
    for scene in sorted(near, key=lambda scene: (scene.version, scene.title, scene.name), reverse=True):
        try:
            kinds[scene.kind].append(scene)
        except InputError as error:
            faults.append(str(error))
    kinds = {kind: scenes for kind, scenes in kinds.items() if len(kind.bands) <= MAX_BANDS}
    matches = []
    for kind in sorted(kinds, key=lambda kind: (-len(kind.bands), not kind.has_mask, kind.bands)):
        matches.append(_Search(footprint, kinds[kind], limits, faults).run())
        if matches[-1].is_whole and not matches[-1].problem:
            break
    if not matches:
        return Match(faults=faults, problem=f"no scene lies over it within {limits.days} days (--max-days)")
    return max(matches, key=lambda match: (not match.problem, round(match.coverage, 2)))


class _Search:
    """A scene counts as clear until it is chosen, and then its mask is read. So that of one which cannot win is not."""

    def __init__(self, footprint: Footprint, scenes: list[Scene], limits: Limits, faults: list[str]) -> None:
        self._footprint, self._scenes, self._limits, self._faults = footprint, scenes, limits, faults
        self._days = np.array([footprint.days_to(scene.acquired) for scene in scenes])
        self._covers = [best_case(scene, footprint) for scene in scenes]
        self._own = np.array([self._own_cost(index) for index in range(len(scenes))])
        self._checked: set[int] = set()

    def run(self) -> Match:
        while True:
            chosen = self._cheapest()
            unread = [index for index in chosen if not self._covers[index].is_read]
            if not (pending := unread or sorted(set(chosen) - self._checked)):
                return self._match(chosen)
            for index in pending:
                self._look_at(index)

    def _own_cost(self, index: int) -> float:
        """The scenes are in order, the newest processing first. Halves of a tile differ in outline, so both stand."""
        scene = self._scenes[index]
        same_pass = (other for other, days in zip(self._scenes[:index], self._days) if days == self._days[index])
        is_superseded = any(other.version > scene.version and _is_alike(other, scene) for other in same_pass)
        return _SCENE + _SUPERSEDED * is_superseded + _HINT * (scene.cloud_cover or 0)

    def _cheapest(self) -> list[int]:
        costs = [
            np.where(cover.has_data, abs(days) + _CLOUD * cover.cloud, np.inf)
            for cover, days in zip(self._covers, self._days)
        ]
        passes = [np.flatnonzero(self._days == days).tolist() for days in sorted(set(self._days), key=abs)]
        return cheapest(np.array(costs), self._own, _UNCOVERED + self._limits.days, passes, MAX_SCENES)

    def _look_at(self, index: int) -> None:
        """First at its mask, and if it is chosen again, at its bands. A server's failure is no fault of the scene."""
        scene, cover = self._scenes[index], self._covers[index]
        try:
            if cover.is_read:
                self._checked.add(index)
                check_bands(scene, self._footprint)
            else:
                self._covers[index] = read_cover(scene, self._footprint)
        except InputError as error:
            self._faults.append(str(error))
            self._covers[index] = Cover(np.zeros_like(cover.has_data), cover.cloud, False)

    def _match(self, chosen: list[int]) -> Match:
        parts = {
            index: Part(self._scenes[index], int(self._days[index]), cover.has_data.mean(), _clear([cover]))
            for index, cover in enumerate(self._covers)
            if cover.is_read
        }
        covers = [self._covers[index] for index in chosen]
        coverage = float(np.any([cover.has_data for cover in covers], 0).mean())
        clear, limits, problem = _clear(covers), self._limits, None
        if not chosen:
            problem = "no scene over it can be used"
        elif coverage < limits.coverage:
            problem = f"the scenes cover only {coverage:.0%} of it (--min-coverage)"
        elif 1 - clear / coverage > limits.cloud + 1e-6:
            problem = f"the best scenes leave {1 - clear / coverage:.0%} of it under cloud (--max-cloud)"
        taken = sorted((parts.pop(index) for index in chosen), key=lambda part: (-part.clear, part.scene.title))
        others = sorted(parts.values(), key=lambda part: (abs(part.days), part.scene.title))
        return Match(taken, coverage, clear, others, self._faults, problem)


def _clear(covers: list[Cover]) -> float:
    return float(np.max([cover.has_data * (1 - cover.cloud) for cover in covers], 0).mean()) if covers else 0.0


def _is_alike(first: Scene, second: Scene) -> bool:
    return first.outline.intersection(second.outline).area > 0.9 * first.outline.union(second.outline).area
