"""One pass over the whole scene, for what a sample cannot tell: the warp everywhere, and each band's extremes."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Window
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.calibration.alignment import Aligner, Alignment
from hsmsfuse.calibration.pair import Pair
from hsmsfuse.calibration.warp import Piece, cells, with_warp


def extremes_of(hs: np.ndarray) -> np.ndarray:
    """Each band's least and greatest value, as (2, bands), in an image with its bands last."""
    pixels = hs.reshape(-1, hs.shape[-1])
    return np.array([np.fmin.reduce(pixels, initial=np.inf), np.fmax.reduce(pixels, initial=-np.inf)])


def scan(pair: Pair, aligner: Aligner, warp: bool, config: Config, progress: Progress) -> tuple[Alignment, np.ndarray]:
    """The alignment, with the whole scene's warp if `warp` asks for it, and the HS's extremes as (2, bands)."""
    alignment, found = aligner.alignment, [extremes_of(block.hs) for block in aligner.blocks]
    geometry, piece_in = aligner.cell_aligner(config)
    unwarped = replace(alignment, geometry=geometry)

    def visit(cell: Window) -> tuple[np.ndarray, Piece | None]:
        hs = pair.hs_over(np.r_[cell[0]], np.r_[cell[1]], geometry, 0)
        if not warp or not np.isfinite(hs[0][..., 0]).any():
            return extremes_of(hs[0]), None
        block = pair.with_ms(hs, np.r_[cell[0]], np.r_[cell[1]])
        return extremes_of(block.hs), piece_in(unwarped.corrected(block)) if block.ms_valid.any() else None

    def pieces() -> Iterator[Piece]:
        todo = cells(geometry.overlap(), geometry)
        with closing(in_order(visit, todo, progress.workers)) as results:
            for extremes, piece in progress.track(results, len(todo), "scan"):
                found.append(extremes)
                yield from [piece] if piece else []

    if not pair.sampled_whole:
        warped = with_warp(geometry, pieces(), config.shift is None)
        alignment = replace(alignment, geometry=warped) if warp else alignment
    return alignment, extremes_of(np.concatenate(found)[np.isfinite(np.concatenate(found)).all(1)])
