"""Between positions in a swath and longitudes and latitudes, in both directions."""

import threading
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from hsmsfuse.base.cube import Swath

_RIM = 16  # pixels beyond the edge over which the swath's own shape is continued; then its mean slope takes over
_TOLERANCE = 1e-5  # pixels
_MOST_STEPS = 40


class SwathMap:
    """Positions are (row, column), with whole numbers at the pixels' centres. It does not change once it is built.

    The pixels are projected from the Earth's centre onto the channel that touches it amid them, which has no seam at
    180 degrees or at a pole. There, place = an affine function of the position + a residual, which is bilinear.
    """

    def __init__(self, swath: Swath) -> None:
        known = np.isfinite(swath.latitude)
        directions = _directions(swath.longitude, swath.latitude)
        centre = directions[known].mean(0)
        self._frame = np.linalg.svd(centre[None])[2]  # the centre's direction, and two across it
        self._frame[0] = centre / np.linalg.norm(centre)
        places = self._on_plane(directions)
        positions = np.moveaxis(np.indices(known.shape), 0, -1)
        every = max(int(known.sum()) // 20_011, 1)
        design = np.c_[positions[known][::every], np.ones(len(places[known][::every]))]
        fit = np.linalg.lstsq(design, places[known][::every], rcond=None)[0]
        self._slope, self._origin = fit[:2], fit[2]
        # In pixels, so that the mean slope is the identity.
        residual = (places - self._origin) @ np.linalg.pinv(self._slope) - positions
        if not known.all():
            nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
            residual = residual[tuple(nearest)]
        self._residual = [
            np.pad(residual[..., axis].astype(np.float32), _RIM, "reflect", reflect_type="odd") for axis in (0, 1)
        ]

    def to_degrees(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and latitudes."""
        places = self._straightened(positions) @ self._slope + self._origin
        x, y, z = np.moveaxis(self._frame[0] + places @ self._frame[1:], -1, 0)
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def to_positions(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """By Newton's method. NaN for the far side of the Earth."""
        places = self._on_plane(_directions(longitude, latitude))
        wanted = ((places - self._origin) @ np.linalg.pinv(self._slope)).reshape(-1, 2)
        positions = wanted.copy()
        active = np.flatnonzero(np.isfinite(wanted).all(1))
        for step in range(_MOST_STEPS):
            miss = wanted[active] - self._straightened(positions[active])
            unsettled = np.abs(miss).max(1, initial=0) > _TOLERANCE
            active, miss = active[unsettled], miss[unsettled]
            if not len(active):
                break
            # Full steps may circle where relief folds the swath, so the later ones are halved.
            positions[active] += self._newton_step(positions[active], miss) * (1 if step < 8 else 0.5)
        return positions.reshape(places.shape)

    def _straightened(self, positions: np.ndarray) -> np.ndarray:
        """The positions that the affine part alone would need to reach the same places."""
        at = np.nan_to_num(positions.reshape(-1, 2).T, posinf=0, neginf=0) + _RIM
        residual = [ndimage.map_coordinates(own, at, float, order=1, mode="nearest") for own in self._residual]
        return positions + np.stack(residual, -1).reshape(positions.shape)

    def _newton_step(self, positions: np.ndarray, miss: np.ndarray) -> np.ndarray:
        slopes = [self._straightened(positions + half) - self._straightened(positions - half) for half in np.eye(2) / 2]
        jacobian = np.stack(slopes, -1)
        jacobian[np.linalg.det(jacobian) < 0.1] = np.eye(2)
        return np.linalg.solve(jacobian, miss[..., None])[..., 0]

    def _on_plane(self, directions: np.ndarray) -> np.ndarray:
        along = directions @ self._frame.T
        return along[..., 1:] / np.where(along[..., :1] > 0.01, along[..., :1], np.nan)


def _directions(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        east, north = np.radians(longitude), np.radians(latitude)
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


_maps: WeakKeyDictionary[Swath, SwathMap] = WeakKeyDictionary()
_building = threading.Lock()


def map_of(swath: Swath) -> SwathMap:
    """Built once, and kept for as long as the swath is."""
    with _building:
        if swath not in _maps:
            _maps[swath] = SwathMap(swath)
        return _maps[swath]
