"""Which windows to fuse, so that the zones are covered at the least cost.

Each window lies within one tile of the whole cube, and no two overlap. A tile that is fused whole gives the cube's very
values. A smaller window gives them as nearly as two tile sizes do.
"""

from collections import defaultdict

from hsmsfuse.base.cube import Window
from hsmsfuse.sensors.geometry import common, is_empty
from hsmsfuse.tiles.tiling import Tiling

_MARGIN = 8  # MS pixels round a zone, besides the halo
_OVERHEAD = 2500  # the pixels that cost as much to fuse as it does to set up a window
_TRIFLE = 512**2  # pixels; tiles that come to no more than this are not worth cutting


def plan_cores(zones: dict[int, Window], tiling: Tiling) -> list[tuple[Window, list[int]]]:
    """Each window in reading order, with the keys of the zones that reach into it."""
    tiles, by_tile = tiling.cores, defaultdict(list)
    across = -(-(tiling.area[1].stop - tiling.area[1].start) // tiling.side)
    for key, zone in zones.items():
        rows, columns = (
            range((at.start - axis.start) // tiling.side, (at.stop - 1 - axis.start) // tiling.side + 1)
            for at, axis in zip(zone, tiling.area)
        )
        for index in (row * across + column for row in rows for column in columns):
            by_tile[index].append(key)
    is_trifle = sum(_cost(tiles[index], 0) for index in by_tile) <= _TRIFLE
    planned = []
    for index, keys in sorted(by_tile.items()):
        tile = tiles[index]
        for core in [tile] if is_trifle else _within(tile, [zones[key] for key in keys], tiling.halo):
            planned.append((core, [key for key in keys if not is_empty(common(zones[key], core))]))
    return planned


def _within(tile: Window, zones: list[Window], halo: int) -> list[Window]:
    """Windows are joined where they overlap, or where one costs less than two."""
    cores: list[Window] = []

    def belong_together(one: Window, other: Window) -> bool:
        apart = _cost(one, halo) + _cost(other, halo)
        return not is_empty(common(one, other)) or _cost(_hull(one, other), halo) <= apart

    for rows, columns in zones:
        grown = slice(rows.start - _MARGIN, rows.stop + _MARGIN), slice(columns.start - _MARGIN, columns.stop + _MARGIN)
        core = common(grown, tile)
        while near := next((other for other in cores if belong_together(core, other)), None):
            cores.remove(near)
            core = _hull(core, near)
        cores.append(core)
        if sum(_cost(core, halo) for core in cores) > 0.7 * _cost(tile, halo):
            return [tile]
    return cores


def _hull(one: Window, other: Window) -> Window:
    rows, columns = (slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(one, other))
    return rows, columns


def _cost(window: Window, halo: int) -> int:
    rows, columns = (axis.stop - axis.start + 2 * halo for axis in window)
    return rows * columns + _OVERHEAD
