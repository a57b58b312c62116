"""Whether several MS inputs are bands of one scene, or scenes with the same bands: the key `ms_combine`.

Inputs are sorted into places by their footprints. Within a place, the nth input with the same bands belongs to the nth
scene. Undescribed inputs on one grid are bands, unless their valid pixels cover different ground.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from hsmsfuse.base.cube import Cube, Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.image import Described
from hsmsfuse.io.placement import Placement
from hsmsfuse.mosaic.bands import counterparts, labels
from hsmsfuse.sensors.projection import carried

MAX_SCENES = 16
_GLANCES, _GLANCE = 8, 16  # undescribed files are compared on 8 x 8 squares of this side
_OWN, _SHARED = 0.03, 0.8  # of their joint ground: the least that each scene has alone, and the most that both have
_COINCIDING = 0.9  # of a footprint, inside another
_FEWEST_FOR_A_SCENE = 3  # undescribed bands; files of fewer, over the same ground, may as well be bands


@dataclass(frozen=True)
class Grouping:
    scenes: list[list[int]]  # the inputs of each
    reason: str
    warnings: list[str] = field(default_factory=list)

    @property
    def decision(self) -> str:
        inputs, scenes = sum(map(len, self.scenes)), len(self.scenes)
        taken = f"a mosaic of {scenes} scenes" if scenes > 1 else "a stack of one scene's bands"
        return f"{inputs} inputs as {taken}, since {self.reason} (ms_combine)"


def group(described: Described, mode: str) -> Grouping:
    everything = list(range(len(described.names)))
    if mode == "stack":
        return Grouping([everything], "the config says so")
    try:
        inputs: list[Cube] = [described.alone(member) for member in everything]
    except InputError:
        if mode == "mosaic":
            raise
        described.stacked()  # raises too, unless ms_bands leaves the faulty input out
        return Grouping([everything], "not every input is an image by itself")
    if bare := [cube.name for cube in inputs if cube.grid.transform is None]:
        if mode == "mosaic":
            raise InputError(f"ms_combine: {bare[0]} lies on no map grid, and the scenes of a mosaic must.")
        return Grouping([everything], "not all are georeferenced")
    grouping = _by_place(inputs, mode == "mosaic")
    if len(grouping.scenes) > MAX_SCENES:
        raise InputError(
            f"{inputs[0].name} and the other MS inputs are {len(grouping.scenes)} scenes; the limit is {MAX_SCENES}. "
            "Give fewer, or fuse the HS in parts with --bounds."
        )
    return grouping


def _by_place(inputs: list[Cube], forced: bool) -> Grouping:
    places = _places(inputs)
    if len(places) == 1:
        grouping = _in_one_place(inputs, places[0], forced)
    else:
        # One undescribed band a file, and as many in every place: each place's files are its bands.
        banded = len({len(place) for place in places}) == 1 and all(len(cube.bands) == 1 for cube in inputs)
        parts = [_in_one_place(inputs, place, forced and not banded) for place in places]
        scenes = sorted(scene for part in parts for scene in part.scenes)
        grouping = Grouping(scenes, "their footprints differ", [text for part in parts for text in part.warnings])
        for first, other in [] if forced else combinations(scenes, 2):
            _check_told([inputs[at] for at in first], [inputs[at] for at in other])
    if not forced:
        return grouping
    if len(grouping.scenes) == 1:
        raise InputError(
            f"ms_combine: {inputs[0].name} and {inputs[1].name} hold different bands, so they are no scenes of a "
            "mosaic. Remove the key."
        )
    return Grouping(grouping.scenes, "the config says so", grouping.warnings)


def _places(inputs: list[Cube]) -> list[list[int]]:
    """One place if all can be stacked on the finest grid; else one for each footprint."""
    finest = min((cube.grid for cube in inputs), key=_pixel_area)
    placements = [Placement.of(cube.grid, finest) for cube in inputs]
    if all(own and (own.is_same or (own.is_coarser and own.overlaps)) for own in placements):
        return [list(range(len(inputs)))]
    places: list[list[int]] = []
    for member in sorted(range(len(inputs)), key=lambda at: _pixel_area(inputs[at].grid)):
        grid = inputs[member].grid
        place = next((place for place in places if _same_footprint(grid, inputs[place[0]].grid)), None)
        if place is None:
            places.append(place := [])
        place.append(member)
    return sorted(map(sorted, places))


def _pixel_area(grid: Grid) -> float:
    assert grid.transform is not None
    return float(f"{abs(grid.transform.determinant):.6g}")


def _same_footprint(grid: Grid, finer: Grid) -> bool:
    over, under = Placement.of(grid, finer), Placement.of(finer, grid)
    return bool(over and under and (over.is_same or (over.is_coarser and over.covers and under.covers)))


def _in_one_place(inputs: list[Cube], members: list[int], forced: bool) -> Grouping:
    if repeats := _repeats(inputs, members, undescribed=forced):
        return Grouping(repeats, "they have the same bands")
    repeats = _repeats(inputs, members, undescribed=True)
    if not repeats:
        return Grouping([members], "they hold different bands")
    cubes = [inputs[scene[0]] for scene in repeats]
    glances = [_glance(cube) for cube in cubes]
    valid = [np.isfinite(glance).any(0) for glance in glances]
    if any(_cover_different_ground(*both) for both in combinations(valid, 2)):
        return Grouping(repeats, "their valid pixels cover different ground")
    warnings = []
    if _look_alike(*glances[:2]):
        warnings.append(
            f"{cubes[0].name} and {cubes[1].name} were stacked as bands of one scene, but look like the same bands "
            "twice. If they are two dates, set ms_combine: mosaic. If not, set ms_combine: stack."
        )
    return Grouping([members], "they cover the same ground, and nothing says that their bands are the same", warnings)


def _repeats(inputs: list[Cube], members: list[int], undescribed: bool) -> list[list[int]] | None:
    """The scenes, if every set of bands comes equally often, and more than once."""
    kinds: list[list[int]] = []
    for member in members:
        kind = next((kind for kind in kinds if _same_bands(inputs[kind[0]], inputs[member], undescribed)), None)
        if kind is None:
            kinds.append(kind := [])
        kind.append(member)
    if len(kinds[0]) < 2 or any(len(kind) != len(kinds[0]) for kind in kinds):
        return None
    return [sorted(scene) for scene in zip(*kinds)]


def _same_bands(first: Cube, other: Cube, undescribed: bool) -> bool:
    """`undescribed` is the answer for as many bands of which nothing is known."""
    if not Placement.of(first.grid, other.grid) or _pixel_area(first.grid) != _pixel_area(other.grid):
        return False
    found = counterparts(first, other)
    if found is None:
        return undescribed and len(first.bands) == len(other.bands)
    if len(first.bands) == len(other.bands) == 1:  # narrow bands may lie closer than two satellites' do
        names = labels(first)
        return bool(found) and (first.bands[0].wavelength == other.bands[0].wavelength or _equal(names, labels(other)))
    return 2 * len(found) > max(len(first.bands), len(other.bands))


def _equal(names: list[str] | None, others: list[str] | None) -> bool:
    return names is not None and names == others


def _glance(cube: Cube) -> np.ndarray:
    """An even sample of the image, as (bands, pixels)."""
    down, across = (
        [
            slice(at, min(at + _GLANCE, size))
            for at in np.linspace(0, max(size - _GLANCE, 0), _GLANCES, dtype=int).tolist()
        ]
        for size in cube.grid.shape
    )
    return np.hstack([cube.read((rows, columns)).reshape(len(cube.bands), -1) for rows in down for columns in across])


def _cover_different_ground(first: np.ndarray, other: np.ndarray) -> bool:
    joint = max((first | other).sum(), 1)
    return (
        min((first & ~other).sum(), (other & ~first).sum()) > _OWN * joint and (first & other).sum() < _SHARED * joint
    )


def _look_alike(first: np.ndarray, other: np.ndarray) -> bool:
    """Whether the bands depart from their mean alike in both. Ranks keep a cloud from deciding it."""
    both = np.isfinite(first).all(0) & np.isfinite(other).all(0)
    if len(first) < 2 or both.sum() < 100:
        return False
    ranks = [image[:, both].argsort(1).argsort(1) - (both.sum() - 1) / 2 for image in (first, other)]
    colours = [rank - rank.mean(0) for rank in ranks]
    likeness = colours[0] @ colours[1].T
    in_order = (likeness.argmax(1) == np.arange(len(first))).mean() > 0.5
    return bool(in_order and np.trace(likeness) > 0.6 * np.linalg.norm(colours[0]) * np.linalg.norm(colours[1]))


def _check_told(first: list[Cube], other: list[Cube]) -> None:
    """Refuses what is on two grids, and may be bands that need resampling as well as scenes."""
    counts = [sum(len(cube.bands) for cube in scene) for scene in (first, other)]
    found = [counterparts(one, another) for one in first for another in other]
    if any(found):
        return
    coincide = min(_inside(first[0].grid, other[0].grid), _inside(other[0].grid, first[0].grid)) > _COINCIDING
    if None in found and counts[0] == counts[1] and (counts[0] >= _FEWEST_FOR_A_SCENE or not coincide):
        return
    raise InputError(
        f"{other[0].name} is not on the grid of {first[0].name}, and they are not seen to have the same bands. "
        "If they are bands of one scene, resample it or leave it out. If they are scenes, set ms_combine: mosaic."
    )


def _inside(grid: Grid, other: Grid) -> float:
    """About what share of a grid lies on another."""
    points = np.stack(np.meshgrid(*(np.linspace(0, size - 1, 32) for size in grid.shape)), -1)
    at = carried(points, replace(grid, crs=grid.crs or other.crs), replace(other, crs=other.crs or grid.crs))
    return float(((at > -1) & (at < other.shape)).all(-1).mean())
