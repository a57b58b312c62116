"""What a product says of itself: where its bands and flags are, and what their values mean."""

import re
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number, to_time
from hsmsfuse.io.rasters.entries import Entry, is_remote
from hsmsfuse.io.rasters.metadata import Claim
from hsmsfuse.io.rasters.opening import open_raster, refuse_link
from hsmsfuse.io.rasters.palette import PaletteCube
from hsmsfuse.io.rasters.stored import StoredCube
from hsmsfuse.io.remote.url import Url

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


@dataclass(frozen=True)
class Link:
    """A raster on the network. It is refused if it is needed."""

    target: str
    holder: Entry


Raster = Entry | StoredCube | Link | Url  # a file is opened only if it is needed


@dataclass(frozen=True)
class Flag:
    """The pixels where a raster holds one of `values`, or has one of `bits` set. With neither, any but zero."""

    raster: Raster
    meaning: str
    is_cloud: bool = False  # the ground is hidden there, as against not observed
    values: tuple[float, ...] = ()
    bits: tuple[int, ...] = ()
    bands: tuple[int, ...] | None = (0,)  # of the raster, any of which may raise the flag; None for all
    in_every_band: bool = False  # all of them must
    is_nodata: bool = False  # it stands in for a nodata value, and so cannot be switched off


@dataclass(frozen=True)
class Layer:
    """One band of a product."""

    raster: Raster | None  # None if its file is missing
    index: int = 0  # among the raster's bands
    claims: tuple[Claim, ...] = ()  # the product's, which come before the raster's own
    fills: tuple[float, ...] = ()  # stored values that mark a gap, besides the raster's own
    defects: Flag | None = None  # gaps in this band alone, in a raster with the same bands
    flags: tuple[Flag, ...] = ()  # they hold for every band, if this one is in use


@dataclass
class Product:
    """A plain raster file is one with no `title`. Keys such as `ms_bands` count the layers from 1."""

    layers: list[Layer]
    title: str | None = None
    default: list[int] | None = None  # indices of the layers in use unless a key chooses; None for all
    flags: list[Flag] = field(default_factory=list)
    acquired: str | None = None
    files: list[Path] = field(default_factory=list)  # of its metadata
    applied: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Request:
    """What is wanted of a product, and the keeper of the files that get opened for it."""

    role: str  # hs, ms, or empty for a reference
    variables: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    usual_axes: tuple[str, ...] = ()  # if nothing else tells them
    opened: ExitStack = field(default_factory=ExitStack)
    _rasters: dict[int | str, StoredCube] = field(default_factory=dict)

    def open(self, raster: Raster | str, local: bool = True) -> StoredCube:
        """Each file is opened once. Only what the user names is not `local`."""
        if isinstance(raster, Link):
            raise refuse_link(raster.target, raster.holder)
        key = key_of(raster)
        if key not in self._rasters:
            if isinstance(raster, Url):
                from hsmsfuse.io.remote.opening import open_linked  # which local files need not wait for

                raster = open_linked(raster)
            cube = raster if isinstance(raster, StoredCube) else open_raster(raster, local)
            self._rasters[key] = self.opened.enter_context(closing(cube))
        return self._rasters[key]


def key_of(raster: Raster | str) -> int | str:
    """Equal for the same raster."""
    return id(raster) if isinstance(raster, StoredCube) else str(raster)


def layers_of(raster: StoredCube, stated: Sequence[Claim] = (), fills: tuple[float, ...] = ()) -> list[Layer]:
    """Every band of a raster, with what the product says of each. A paletted picture gives its colours."""
    if raster.palette is not None and not stated:
        raster = PaletteCube(raster, raster.palette)
    if len(stated) not in (0, len(raster.bands)):
        raise InputError(
            f"{stated[0].origin}: it describes {len(stated)} bands, but {raster.name} has {len(raster.bands)}. "
            "Check that the two belong together."
        )
    return [Layer(raster, index, tuple(stated[index : index + 1]), fills) for index in range(len(raster.bands))]


def linked(holder: Entry, target: str) -> Entry | Link:
    """What a path in a product's metadata leads to."""
    path = target.removeprefix("file://")
    if is_remote(path) or path.startswith(("/vsi", "//", "\\\\")):
        return Link(target, holder)
    return holder.parent / path


def number_at(element: "Element", path: str, entry: Entry) -> float:
    value = to_number(element.findtext(path) or "")
    if value is None:
        raise InputError(f"{entry}: its {path.rpartition('/')[2]} is missing or is no number. Copy the product again.")
    return value


def time_in_name(name: str) -> str | None:
    found = re.search(r"(?<!\d)(20\d{6})[T_]?(\d{6})(?!\d)", name)
    return to_time(f"{found[1]}T{found[2]}") if found else None


def refuse_level(entry: Entry, title: str, reason: str, order: str) -> InputError:
    return InputError(f"{entry}: {title} cannot be fused, since {reason}. Order the scene as {order}.")
