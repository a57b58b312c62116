"""The mosaic as one MS, put together window by window."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from hsmsfuse.base.cube import Cube, Window, moved
from hsmsfuse.base.lazy import cached_property
from hsmsfuse.mosaic.choice import Weights
from hsmsfuse.mosaic.placing import CLEAR, HIDDEN, Placed, View
from hsmsfuse.sensors.geometry import common, is_empty


@dataclass(frozen=True)
class Member:
    """A scene that was given, and what became of it."""

    cube: Cube
    placed: Placed | None = None
    placed_by: str | None = None  # first, overlap, hs or metadata
    left_out: str | None = None  # why


@dataclass(kw_only=True, eq=False)
class Mosaic(Cube):
    members: list[Member]  # as they were given
    order: list[int]  # of those in use, by preference
    weights: Weights  # of the first of those, in that order; the rest only fill gaps
    _last: threading.local = field(default_factory=threading.local)

    def read(self, window: Window) -> np.ndarray:
        if is_empty(window):
            return np.empty((len(self.bands), *(max(axis.stop - axis.start, 0) for axis in window)), np.float32)
        blend, part = self._blend(window)
        self.has_zero_fill = any(member.placed.cube.has_zero_fill for member in self.members if member.placed)
        return blend.values[:, *part].copy()

    def clouds(self, window: Window) -> np.ndarray | None:
        if is_empty(window):
            return None
        blend, part = self._blend(window)
        return blend.hidden[part].copy()

    def sources(self, window: Window) -> np.ndarray:
        """The scene with the most weight at each pixel, counted from 1 as they were given; 0 where there is none."""
        blend, part = self._blend(window)
        return blend.sources[part]

    def _blend(self, window: Window) -> "tuple[_Blend, Window]":
        """Values and flags are asked for in turn, so each thread keeps its last window."""
        last = getattr(self._last, "blend", None)
        if last is None or common(last.window, window) != window:
            last = self._last.blend = _Blend(self, window)
        return last, moved(window, -last.window[0].start, -last.window[1].start)


class _Blend:
    """The chosen scenes where they are clear; else the first that is clear; else the first that has a value."""

    def __init__(self, mosaic: Mosaic, window: Window) -> None:
        self.window, self._bands = window, len(mosaic.bands)
        scenes = {number: scene for number in mosaic.order if (scene := mosaic.members[number].placed)}
        self._view: Callable[[int], View | None] = cache(lambda number: scenes[number].view(window))
        self._weights: dict[int, np.ndarray] = {}
        self._total = np.zeros([axis.stop - axis.start for axis in window], np.float32)
        for rank, number in enumerate(mosaic.order[: len(mosaic.weights.nodes)]):
            if (weight := mosaic.weights.at(rank, window)) is not None and (view := self._view(number)):
                self._add(number, (view.state == CLEAR) * np.float32(weight))
        self._fill(mosaic.order, CLEAR)
        self.hidden = self._total == 0
        self._fill(mosaic.order, HIDDEN)
        self.hidden &= self._total > 0

    def _add(self, number: int, weight: np.ndarray) -> None:
        if weight.any():
            self._weights[number] = self._weights.get(number, 0) + weight
            self._total += weight

    def _fill(self, order: list[int], state: int) -> None:
        for number in order:
            if not self._total.all() and (view := self._view(number)):
                self._add(number, ((view.state == state) & (self._total == 0)).astype(np.float32))

    @cached_property
    def values(self) -> np.ndarray:
        result = None
        for number, weight in self._weights.items():
            view = self._view(number)
            assert view is not None
            part = view.values()
            if len(self._weights) > 1:
                part *= weight / np.maximum(self._total, 1e-30)
            result = part if result is None else np.add(result, part, out=result)
        if result is None:
            return np.full((self._bands, *self._total.shape), np.nan, np.float32)
        np.copyto(result, np.nan, where=self._total == 0)
        return result

    @cached_property
    def sources(self) -> np.ndarray:
        sources, most = np.zeros(self._total.shape, np.uint8), np.zeros_like(self._total)
        for number, weight in self._weights.items():
            sources[weight > most] = number + 1
            most = np.maximum(most, weight)
        return sources
