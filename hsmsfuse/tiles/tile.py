"""One tile, from the inputs to stored values. The full cube exists only a few rows at a time."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.calibration.change.window import CorrectedWindow
from hsmsfuse.fusion.auto.remainder import Remainder, find_remainder
from hsmsfuse.fusion.initial import InitialEstimate
from hsmsfuse.fusion.paper.hardie import rough_estimate
from hsmsfuse.fusion.stalls import stalls_counted
from hsmsfuse.sensors.block import FULLY_INSIDE, Observation
from hsmsfuse.tiles.limits import hold_within
from hsmsfuse.tiles.plan import Plan
from hsmsfuse.tiles.preview import Preview
from hsmsfuse.tiles.tally import Tally, squares
from hsmsfuse.tiles.tiling import with_halo

_STRIP = 720  # pixels; a power of two would put every band of a pixel in the same cache set


@dataclass(frozen=True)
class Tile:
    core: Window
    stored: np.ndarray
    quality: np.ndarray | None  # the expected error and the MS's weight, as (2, rows, columns)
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
        down, across = (np.flatnonzero(np.isin(at, np.r_[axis])) for at, axis in zip((block.rows, block.columns), core))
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
        model, shape = self.plan.model, (core[0].stop - core[0].start, core[1].stop - core[1].start)
        window = self._window(core)
        if window is None or not (own := _Share.of(window.observation, core)).covered.any():
            blank = np.full((2, *shape), np.nan, np.float32) if self.quality else None
            return Tile(core, self.plan.encoding.blank(*shape), blank, Tally())
        initial = model.initial(window)
        with stalls_counted() as stalls:
            components, objective = self._components(initial, own)
            remainder, hs_residual = self._remainder(window.observation, components, own)
        components = components[own.pixels]
        stored, clipped = self._stored(components, remainder, own.covered, shape)

        predicted_error = model.uncertainty.predicted_error(window, initial.hs, initial.residual, own.hs)
        quality = None
        if self.quality or self.preview:
            layers = np.array(
                [model.uncertainty.at_pixels(window.observation, initial.guide, predicted_error), window.weight],
                np.float32,
            )
            quality = np.where(own.covered, layers[:, own.pixels], np.nan).reshape(2, *shape)
        if self.preview and quality is not None:
            self.preview.take(core, window, stored, quality)
        valid = own.pixels[own.covered]
        tally = Tally(
            hs_squares=squares(hs_residual),
            hs_pixels=len(hs_residual),
            ms_squares=squares(self._ms_residual(window.observation, components, remainder, own)),
            ms_pixels=len(valid),
            objective=np.array(objective),
            stalled=int(bool(stalls)),
            clipped=clipped,
            predicted_squares=predicted_error.sums,
            predicted_pixels=int(own.hs.sum()),
            changed=int((window.changed[valid] > 0.5).sum()),
            guide_weight=float(window.weight[valid].sum(dtype=float)),
        )
        return Tile(core, stored, quality, tally)

    def _window(self, core: Window) -> CorrectedWindow | None:
        """The tile with its halo; None if either image has nothing there."""
        geometry = self.plan.model.sensors.geometry
        rows, columns = (
            with_halo(at, self.plan.tiling.halo, size, geometry.cyclic) for at, size in zip(core, geometry.ms.shape)
        )
        hs = self.plan.scene.pair.hs_over(rows, columns, geometry, 2)
        if not np.isfinite(hs[0][..., 0]).any():
            return None
        block = self.plan.scene.pair.with_ms(hs, rows, columns)
        return (
            self.plan.model.sensors.corrected_window(block) if block.hs_valid.any() and block.ms_valid.any() else None
        )

    def _components(self, initial: InitialEstimate, own: _Share) -> tuple[np.ndarray, list[float]]:
        """U, and this tile's own share of the objective after each U step."""
        components, objective = None, []
        for step in self.plan.model.steps(initial):
            components = step.components
            ms_cost = 0.0 if step.ms_cost is None else step.ms_cost[own.pixels[own.covered]].sum(dtype=float)
            objective.append(float(step.hs_cost[own.hs].sum(dtype=float) + ms_cost))
        components = (
            rough_estimate(initial.observation, initial.hs, initial.predicted) if components is None else components
        )
        if not np.isfinite(components.sum()):
            raise FloatingPointError("the fusion gave values that are not finite")
        return components, objective

    def _remainder(
        self, observation: Observation, components: np.ndarray, own: _Share
    ) -> tuple[Remainder | None, np.ndarray]:
        """What is put back at the tile's own pixels, and what the cube then leaves of its well-seen HS pixels."""
        model, remainder = self.plan.model, None
        residual = observation.hs - model.subspace.expand(observation.degrade(components))
        if model.config.remainder:
            noise, rest = (
                model.sensors.hs_noise.astype(np.float32),
                model.damping.unpredicted_rows(residual, model.subspace),
            )
            remainder = find_remainder(observation, rest / noise, noise, model.damping.share)
        if remainder:
            residual -= (observation.operator @ remainder.spread) @ remainder.spectra
            remainder = Remainder(remainder.spread[own.pixels], remainder.spectra)
        return remainder, residual[own.hs & (observation.outside <= FULLY_INSIDE)]

    def _ms_residual(
        self, observation: Observation, components: np.ndarray, remainder: Remainder | None, own: _Share
    ) -> np.ndarray:
        response, subspace, ms = self.plan.model.sensors.response, self.plan.model.subspace, observation.block.ms_filled
        residual = ms.reshape(-1, ms.shape[-1])[own.pixels] - response.predict(subspace.mean)
        residual -= components @ (response.matrix @ subspace.basis).T.astype(np.float32)
        if remainder:
            residual -= remainder.spread @ (remainder.spectra @ response.matrix.T)
        return residual[own.covered]

    def _stored(
        self, components: np.ndarray, remainder: Remainder | None, covered: np.ndarray, shape: tuple[int, int]
    ) -> tuple[np.ndarray, int]:
        """The tile as the output stores it, and how many values its type could not hold."""
        encoding, subspace = self.plan.encoding, self.plan.model.subspace
        kept, bands = encoding.placed(self.plan.scene.pair.hs_bands)
        limits = np.ascontiguousarray(self.plan.limits[:, kept])
        remainder = remainder and Remainder(remainder.spread, np.ascontiguousarray(remainder.spectra[:, kept]))
        whole = len(bands) == len(encoding.bands)
        stored = np.empty((len(bands), *shape), encoding.dtype) if whole else encoding.blank(*shape)
        basis = np.c_[subspace.basis, subspace.mean][kept].astype(np.float32)
        components = np.c_[components, np.ones(len(components), np.float32)]
        clipped = 0
        for start in range(0, len(components), _STRIP):
            strip = slice(start, start + _STRIP)
            values = basis @ components[strip].T
            if remainder:
                remainder.add_to(values, start)
            hold_within(values, limits)
            clipped += encoding.encode(values, bands, covered[strip], stored, start)
        return stored, clipped
