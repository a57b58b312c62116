"""One tile, from the inputs to stored values. The full cube exists only a few rows at a time."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from hsmsfuse.base.cube import Window, moved
from hsmsfuse.base.dense import affine
from hsmsfuse.calibration.sampling.pair import HsPart
from hsmsfuse.fusion.initial import InitialEstimate
from hsmsfuse.fusion.paper.hardie import hardie_estimate
from hsmsfuse.fusion.stalls import stalls_counted
from hsmsfuse.sensors.block import FULLY_INSIDE, Observation
from hsmsfuse.sensors.geometry import bounds_of, common, is_empty, positions
from hsmsfuse.tiles.bias import LocalBias
from hsmsfuse.tiles.expansion import expand
from hsmsfuse.tiles.plan import Plan
from hsmsfuse.tiles.preview import Preview
from hsmsfuse.tiles.tally import Tally, squares
from hsmsfuse.tiles.tiling import with_halo


@dataclass(frozen=True)
class Tile:
    core: Window
    stored: np.ndarray
    quality: np.ndarray | None  # the predicted uncertainty and the MS's weight, as (2, rows, columns)
    tally: Tally


@dataclass(frozen=True)
class _Share:
    """A tile's own part of its window, which also holds the halo."""

    pixels: np.ndarray  # the indices of its MS pixels
    covered: np.ndarray  # which of those get a value
    hs: np.ndarray  # a mask over the used HS pixels

    @classmethod
    def of(cls, observation: Observation, core: Window) -> "_Share":
        block = observation.block
        down, across = (
            np.arange(*at.searchsorted((axis.start, axis.stop))) for at, axis in zip((block.rows, block.columns), core)
        )
        pixels = np.add.outer(down * len(block.columns), across).ravel()
        at = np.clip(np.rint(observation.centres), 0, np.array(observation.geometry.ms.shape) - 1)
        hs = ((at >= [axis.start for axis in core]) & (at < [axis.stop for axis in core])).all(1)
        return cls(pixels, observation.covered.ravel()[pixels], hs)


@dataclass(frozen=True)
class TileMaker:
    plan: Plan
    preview: Preview | None = None
    quality: bool = False

    def __call__(self, core: Window) -> Tile:
        """A tile on the edge of the HS's swath is fused only as far as that reaches."""
        hs = self._hs(core)
        inner = self._reached(core, hs)
        part = None if is_empty(inner) else self._fused(inner, hs if inner == core else self._hs(inner))
        if part and inner == core:
            return part
        shape = core[0].stop - core[0].start, core[1].stop - core[1].start
        quality = np.full((2, *shape), np.nan, np.float32) if self.quality else None
        tile = Tile(core, self.plan.encoding.blank(*shape), quality, part.tally if part else Tally())
        if part:
            rows, columns = moved(inner, -core[0].start, -core[1].start)
            tile.stored[:, rows, columns] = part.stored
            if quality is not None:
                quality[:, rows, columns] = part.quality
        return tile

    def _with_halo(self, core: Window) -> tuple[np.ndarray, np.ndarray]:
        geometry, halo = self.plan.model.sensors.geometry, self.plan.tiling.halo
        rows, columns = (with_halo(at, halo, size, geometry.cyclic) for at, size in zip(core, geometry.ms.shape))
        return rows, columns

    def _hs(self, core: Window) -> HsPart:
        return self.plan.scene.pair.hs_over(*self._with_halo(core), self.plan.model.sensors.geometry, 2)

    def _reached(self, core: Window, hs: HsPart) -> Window:
        """The part of a tile that lies within two HS pixels of valid ones."""
        geometry, valid = self.plan.model.sensors.geometry, np.isfinite(hs[0][..., 0])
        if valid.any() and (valid.all() or geometry.cyclic):
            return core
        return common(
            core, bounds_of(geometry.to_ms(positions(*hs[1:])[valid]), 2 * max(geometry.ratio), geometry.ms.shape)
        )

    def _fused(self, core: Window, hs: HsPart) -> Tile | None:
        """None if either image has nothing there."""
        model, shape = self.plan.model, (core[0].stop - core[0].start, core[1].stop - core[1].start)
        block = self.plan.scene.pair.with_ms(hs, *self._with_halo(core))
        if not (block.hs_valid.any() and block.ms_valid.any()):
            return None
        window = model.sensors.corrected_window(block)
        if not (own := _Share.of(window.observation, core)).covered.any():
            return None
        initial = model.initial(window)
        with stalls_counted() as stalls:
            components, objective = self._components(initial, own)
        estimate, observation = model.completed(initial, components), window.observation
        measured = own.hs & (observation.outside <= FULLY_INSIDE)
        cube = expand(self.plan, estimate, observation, own.pixels.reshape(shape), self._headroom(observation))
        stored, ms = cube.stored, observation.block.ms_filled.reshape(len(components), -1).take(own.pixels, 0)
        bias = LocalBias.of(observation, cube.as_hs, model.sensors.hs_noise)

        predicted_error = model.uncertainty.predicted_error(window, initial.hs, initial.residual, own.hs)
        quality = None
        if self.quality or self.preview:
            layers = np.array(
                [model.uncertainty.at_pixels(window.observation, initial.guide, predicted_error), window.weight],
                np.float32,
            )
            quality = np.where(own.covered, layers[:, own.pixels], np.nan).reshape(2, *shape)
        if self.preview and quality is not None:
            self.preview.take(core, window, stored, quality, bias.bias)
        valid = own.pixels[own.covered]
        tally = Tally(
            hs_squares=squares(observation.hs, cube.as_hs, measured),
            hs_pixels=int(measured.sum()),
            ms_squares=squares(ms, cube.as_ms, own.covered),
            ms_pixels=len(valid),
            objective=np.array(objective),
            stalled=int(bool(stalls)),
            clipped=cube.clipped,
            predicted_squares=predicted_error.sums,
            predicted_pixels=int(own.hs.sum()),
            changed=int((window.changed[valid] > 0.5).sum()),
            glint=int((window.glint[valid] > 0.5).sum()),
            guide_weight=float(window.weight[valid].sum(dtype=float)),
            bias=bias.histogram(observation.on_hs_grid(measured)),
        )
        return Tile(core, stored, quality, tally)

    def _components(self, initial: InitialEstimate, own: _Share) -> tuple[np.ndarray, list[float]]:
        """U, and this tile's own share of the objective after each U step."""
        components, objective = None, []
        for step in self.plan.model.steps(initial):
            components = step.components
            ms_cost = 0.0 if step.ms_cost is None else step.ms_cost[own.pixels[own.covered]].sum(dtype=float)
            objective.append(float(step.hs_cost[own.hs].sum(dtype=float) + ms_cost))
        components = (
            hardie_estimate(initial.observation, initial.hs, initial.predicted) if components is None else components
        )
        if not np.isfinite(components.sum()):
            raise FloatingPointError("the fusion gave values that are not finite")
        return components, objective

    def _headroom(self, observation: Observation) -> np.ndarray:
        """How many times as bright as the HS's ceiling allows each MS pixel is, as a point source may be."""
        ms = observation.block.ms_filled.reshape(observation.covered.size, -1)
        if not self.plan.model.config.remainder:
            return np.ones(len(ms), np.float32)
        response = self.plan.model.sensors.response
        brightest = np.abs(response.matrix) @ np.abs(self.plan.scene.extremes).max(0)
        shares = affine(ms, np.diag(1 / (brightest + 1e-30)), -response.offset / (brightest + 1e-30))
        return reduce(np.maximum, shares.T).copy()
