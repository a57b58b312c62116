"""From MS scenes to a mosaic: check each against the HS, lay out the grid, make them agree, and choose among them."""

from dataclasses import replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.mosaic import agreement, layout
from hsmsfuse.mosaic.alone import Alone, Unusable
from hsmsfuse.mosaic.bands import scene_fields, with_common_bands
from hsmsfuse.mosaic.choice import Judge, choose
from hsmsfuse.mosaic.composite import Member, Mosaic
from hsmsfuse.mosaic.noise import delivered_noise
from hsmsfuse.mosaic.placing import Placed
from hsmsfuse.sensors.bounds import bounded, surrounded
from hsmsfuse.sensors.geometry import common, is_empty
from hsmsfuse.sensors.relation import relate

_ELSEWHERE, _NOT_IN_BOUNDS = "it does not overlap the HS", "it shows nothing within the bounds"
_EMPTY = "it holds too little of an image over the HS"
_UNMATCHED = "it was not seen to match the HS or another scene, so it may show another place, cloud or open water"


def assemble(hs: Cube, given: list[Cube], config: Config, progress: Progress) -> Mosaic:
    warnings: list[str] = []
    scenes, left_out = _over_hs(hs, given, config, warnings)
    first = next(iter(scenes.values()))
    alone = _each_alone(hs, scenes, config, left_out, progress)
    leader = next((number for number, own in alone.items() if own.match.matched), next(iter(alone)))
    grid = layout.extended(first, [own.pair.ms.grid for own in alone.values()], hs, config)
    bands = layout.bands_in_use(alone, leader, warnings)
    delivered = {number: layout.as_delivered(own, alone[leader], bands, grid) for number, own in alone.items()}
    members = _made_to_agree(delivered, alone, leader)
    order = sorted(members)
    for number in sorted(set(alone) - set(members)):
        if config.mismatch == "warn":
            members[number] = Member(scenes[number], delivered[number], "metadata")
            warnings.append(f"{given[number].name} fills gaps as it is, though {_UNMATCHED}.")
        else:
            left_out[number] = _UNMATCHED
    placed = {number: member.placed for number, member in members.items() if member.placed}
    weights = choose([placed[number] for number in order], _judge(hs, order, alone, placed, config), progress)

    for number, reason in sorted(left_out.items()):
        members[number] = Member(given[number], left_out=reason)
        remedy = " To let it fill gaps, set mismatch: warn." if reason == _UNMATCHED else ""
        warnings += [f"{given[number].name} is left out: {reason}.{remedy}"] * (reason != _NOT_IN_BOUNDS)
    described = _description(given, {number: alone[number] for number in sorted(placed)}, leader, warnings)
    noise = delivered_noise([(alone[number], placed[number]) for number in order])
    described.update(grid=grid, bands=layout.bands_of(placed[leader], noise))
    return Mosaic(
        **described,
        members=[members[number] for number in range(len(given))],
        order=order + sorted(set(placed) - set(order)),
        weights=weights,
    )


def _over_hs(
    hs: Cube, given: list[Cube], config: Config, warnings: list[str]
) -> tuple[dict[int, Cube], dict[int, str]]:
    """By their numbers, the scenes whose grids overlap the HS, with the same bands; and why each other is left out."""
    if not (hs.grid.transform or hs.grid.swath):
        raise InputError(f"{hs.name} is not georeferenced, so several MS scenes cannot be laid over it. Give one.")
    if len({bool(scene.grid.crs) for scene in given}) > 1:
        bare = next(scene for scene in given if not scene.grid.crs)
        raise InputError(f"{bare.name} has no CRS, and other scenes of the mosaic have. Give it one.")
    numbers = [number for number, scene in enumerate(given) if layout.overlaps(hs, scene.grid, config)]
    if not numbers:
        raise InputError(f"{hs.name} overlaps none of the {len(given)} MS scenes. Check their place and their CRS.")
    scenes = with_common_bands([given[number] for number in numbers], warnings)
    for scene in scenes:
        relate(hs, scene, replace(config, boundary="open", decimation=None), [])
        layout.check_pixel_size(scene, scenes[0])
    return dict(zip(numbers, scenes)), dict.fromkeys(set(range(len(given))) - set(numbers), _ELSEWHERE)


def _each_alone(
    hs: Cube, scenes: dict[int, Cube], config: Config, left_out: dict[int, str], progress: Progress
) -> dict[int, Alone]:
    """Adds to `left_out` the scenes that have nothing to offer. If that is all of them, the first says why."""
    grid = next(iter(scenes.values())).grid

    def attempt(scene: Cube) -> Alone | Unusable:
        try:
            return Alone.of(hs, scene, grid, config)
        except Unusable as error:
            return error

    results = dict(zip(scenes, progress.map(attempt, scenes.values())))
    errors = {number: result for number, result in results.items() if isinstance(result, Unusable)}
    if len(errors) == len(results):
        raise InputError(str(next(iter(errors.values()))))
    left_out |= dict.fromkeys(errors, _NOT_IN_BOUNDS if config.bounds else _EMPTY)
    return {number: result for number, result in results.items() if isinstance(result, Alone)}


def _made_to_agree(delivered: dict[int, Placed], alone: dict[int, Alone], leader: int) -> dict[int, Member]:
    """Scenes join one at a time: by an overlap while any has one, and otherwise through the HS."""
    placed, ways, tried = {leader: delivered[leader]}, {leader: "first"}, dict[int, int]()

    def nearest(number: int) -> int:
        known = [other for other in placed if alone[other].match.matched] or [leader]
        return min(known, key=lambda other: np.hypot(*alone[other].places.mean(0) - alone[number].places.mean(0)))

    def by_overlap(number: int) -> Placed | None:
        own, start, other = alone[number], delivered[number], nearest(number)
        under = [scene for scene in placed.values() if not is_empty(common(scene.footprint, start.footprint))]
        if len(under) == tried.get(number, 0):
            return None
        tried[number] = len(under)
        if own.match.matched:
            start = agreement.through_hs(start, own, placed[other], alone[other])
        found = agreement.by_overlap(start, under, own.match.matched)
        return found or agreement.by_overlap(replace(start, shift=placed[other].shift), under, own.match.matched)

    while waiting := [number for number in delivered if number not in placed]:
        number, scene = next(((number, found) for number in waiting if (found := by_overlap(number))), (0, None))
        way = "overlap" if scene else "hs"
        if scene is None:
            # Where no scene can be checked, one that cannot is no worse than the first.
            unchecked = alone[leader].match.agreement is None
            able = [
                at for at in waiting if alone[at].match.matched or (unchecked and alone[at].match.agreement is None)
            ]
            if not able:
                break
            number, other = able[0], nearest(able[0])
            both = [own if (own := alone[at].thorough).match.matched else alone[at] for at in (number, other)]
            scene = agreement.through_hs(delivered[number], both[0], placed[other], both[1])
        placed[number], ways[number] = agreement.snapped(scene), way
    return {number: Member(scene.cube, scene, ways[number]) for number, scene in placed.items()}


def _judge(hs: Cube, order: list[int], alone: dict[int, Alone], placed: dict[int, Placed], config: Config) -> Judge:
    """From the scene that the HS explains best, among those with a fair amount of clear ground."""
    most = max(len(alone[number].places) for number in order)

    def merit(number: int) -> tuple[bool, bool, float]:
        match = alone[number].match
        explained = 0.0 if match.agreement is None else float(np.median(match.agreement))
        return match.matched, 2 * len(alone[number].places) >= most, explained

    own, scene = alone[best := max(order, key=merit)], placed[best]
    geometry = relate(hs, replace(scene.cube, grid=scene.grid), replace(config, boundary="open"), [])
    down, across = (own.shift_near(own, scene.grid) + scene.shift).tolist()
    return Judge.of(own, scene, surrounded(bounded(replace(geometry, shift=(down, across)), config)))


def _description(given: list[Cube], used: dict[int, Alone], leader: int, warnings: list[str]) -> dict:
    """The leading scene's, with the files of all, and what was said of each in use."""
    scenes, hs = [own.pair.ms for own in used.values()], used[leader].pair.hs
    repeated = [text for text in used[leader].warnings if used[leader].pair.ms.name not in text]  # by the fusion
    sampled = [text for own in used.values() for text in own.warnings if hs.name not in text and text not in repeated]
    return scene_fields(used[leader].pair.ms) | {
        "name": f"the mosaic of {given[0].name} and {len(given) - 1} more",
        "files": list(dict.fromkeys(file for scene in given for file in scene.files)),
        "applied": list(dict.fromkeys(text for scene in scenes for text in scene.applied)),
        "warnings": list(dict.fromkeys([*(text for scene in scenes for text in scene.warnings), *warnings, *sampled])),
    }
