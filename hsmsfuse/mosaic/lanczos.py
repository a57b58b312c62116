"""Resampling with a Lanczos kernel of six lobes, which keeps detail within 3% up to 0.8 of the Nyquist frequency."""

import numpy as np

from hsmsfuse.base.jit import compiled

LOBES = 6
_TAPS = 2 * LOBES
_PHASES = 512  # tabulated positions between two pixels


def _table() -> np.ndarray:
    at = np.arange(1 - LOBES, LOBES + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(at) * np.sinc(at / LOBES)
    return (taps / taps.sum(1, keepdims=True)).astype(np.float32)


_TABLE = _table()


def resampled(image: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A gapless (bands, rows, columns) image at positions (rows, columns, 2). Beyond an edge it repeats that edge."""
    padded = np.pad(np.asarray(image, np.float32), [(0, 0), (LOBES, LOBES), (LOBES, LOBES)], "edge")
    points = np.ascontiguousarray(at, float).reshape(-1, 2)
    values = _resampled(padded.reshape(len(image), -1), *image.shape[1:], points, _TABLE.ravel())
    return values.reshape(len(image), *at.shape[:-1])


@compiled
def _first_tap(at: float, size: int) -> tuple[np.uint64, np.uint64]:
    """Where the taps start, in the padded image and in the table. NaN counts as the first pixel."""
    inside = min(at, size - 1.0) if at > 0 else 0.0
    return np.uint64(int(inside) + 1), np.uint64(int((inside - int(inside)) * _PHASES + 0.5) * _TAPS)


@compiled
def _resampled(padded: np.ndarray, rows: int, columns: int, at: np.ndarray, table: np.ndarray) -> np.ndarray:
    result = np.empty((len(padded), len(at)), np.float32)
    width = np.uint64(columns + _TAPS)
    for point in range(len(at)):
        top, down = _first_tap(at[point, 0], rows)
        left, across = _first_tap(at[point, 1], columns)
        corner = top * width + left
        for band in range(len(padded)):
            total = np.float32(0)
            for j in range(_TAPS):
                column = np.float32(0)
                for i in range(_TAPS):
                    column += table[down + np.uint64(i)] * padded[band, corner + np.uint64(i) * width + np.uint64(j)]
                total += table[across + np.uint64(j)] * column
            result[band, point] = total
    return result
