"""Which arrays of a NetCDF, HDF5 or MATLAB file are the image, and which of their axes are which."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase

import numpy as np

from hsmsfuse.base.config.reading import AXES
from hsmsfuse.base.errors import InputError, suggestion
from hsmsfuse.io.products.band_variables import band_families
from hsmsfuse.io.products.description import Request
from hsmsfuse.io.rasters.containers import Container, Variable, as_numbers, as_text

Axes = tuple[int | None, int, int]  # the places of the bands, rows and columns among an array's axes

CENTRES = r"(cent(er|re|ral)_?|radiation_)?(wave_?lengths?|wavelen|wave|wvl|wls?|lambda)(_\w+)?"
LATITUDE, LONGITUDE = r"lat(itude)?", r"lon(g|gitude)?"
_AXIS_NAMES = {
    "bands": rf"{CENTRES}|n?_?bands?|channels?|spectral",
    "rows": rf"y(dim)?|rlat|{LATITUDE}|rows?|lines?|northing|(down|along)_?track",
    "columns": rf"x(dim)?|rlon|{LONGITUDE}|col(umn)?s?|samples?|easting|a?cross_?track",
}
_SIZE_NAMES = [("n_?rows?", "n_?col(umn)?s?"), ("rows", "col(umn)?s"), ("lines", "samples"), ("h(eight)?", "w(idth)?")]


def named(container: Container, pattern: str) -> Iterator[Variable]:
    return (variable for variable in container.variables.values() if re.fullmatch(pattern, variable.name, re.I))


def long_axes(variable: Variable) -> list[int]:
    """Its axes, without those of length 1, such as a time."""
    return [axis for axis, size in enumerate(variable.shape) if size != 1]


def chosen_variables(container: Container, request: Request) -> list[Variable]:
    """Those that the request names; or else the one cube, or the one set of images that are its bands."""
    names = request.variables
    found = [own for name in names for own in _matching(container, name) or [_variable(container, name, request.role)]]
    found = found or _candidates(container, request.role)
    if not found:
        raise InputError(f"{container.entry}: it holds no image or cube.{container.note_on_links()} Check the file.")
    are_images = all(len(long_axes(variable)) == 2 and not _unflattened(container, variable) for variable in found)
    families = band_families(found, _own_wavelengths(found)) if are_images and not names else []
    if len(families) == 1:
        found = families[0]
    elif len(found) > 1 and not names:
        choices = ", ".join(f"{variable.path} {variable.shape}" for variable in found[:20])
        how = (
            f"the key {request.role}_variable" if request.role else f'a name like {container.kind.upper()}:"FILE":NAME'
        )
        if families and request.role:
            how += ", such as " + " or ".join(re.sub(r"[\d.]+\w?$", "*", family[0].name) for family in families)
        raise InputError(f"{container.entry}: it holds several arrays: {choices}. Choose with {how}.")
    return [_unflattened(container, variable) or variable for variable in found]


def _own_wavelengths(images: list[Variable]) -> dict[str, float]:
    """By their paths, for those whose attributes give one."""
    found = {}
    for image in images:
        for key in (key for key in image.attributes if re.fullmatch(CENTRES, key, re.IGNORECASE)):
            with suppress(ValueError):  # words, such as those of wavelength_units
                [found[image.path]] = [value for value in as_numbers(image.attributes[key]) if value > 0]
    return found


def _matching(container: Container, pattern: str) -> list[Variable]:
    """The images that a pattern such as `rhos_*` names, in the order of their numbers."""
    images = [own for own in container.variables.values() if len(long_axes(own)) > 1]
    found = [own for own in images if {"*", "?"} & set(pattern) and fnmatchcase(own.name.lower(), pattern.lower())]
    return sorted(found, key=lambda own: re.sub(r"\d+", lambda digits: digits[0].zfill(20), own.path))


def _variable(container: Container, name: str, role: str) -> Variable:
    wanted = name.strip("/")
    paths = {path.replace(" ", "_"): path for path in container.variables}  # as GDAL spells them
    endings = [path for path in container.variables if path.lower().rpartition("/")[2] == wanted.lower()]
    path = paths.get(wanted.replace(" ", "_")) or (endings[0] if len(endings) == 1 else None)
    if path is None:
        images = [path for path, variable in container.variables.items() if len(long_axes(variable)) > 1]
        key = f"{role}_variable: " if role else ""
        raise InputError(f"{key}{container.entry} has no array '{name}'. {suggestion(name, images)}")
    return container.variables[path]


def _candidates(container: Container, role: str) -> list[Variable]:
    """The cubes, or else the images. For the MS, also an image on another grid than the cubes', which may be a PAN."""
    numeric = [variable for variable in container.variables.values() if variable.dtype.kind in "iuf"]
    numeric = [
        variable
        for variable in numeric
        if not re.fullmatch(rf"{LATITUDE}|{LONGITUDE}|\w+_b(ou)?nds", variable.name, re.I)
    ]
    cubes = [variable for variable in numeric if len(long_axes(variable)) > 2 or _unflattened(container, variable)]
    images = [variable for variable in numeric if len(long_axes(variable)) == 2 and variable not in cubes]
    if not cubes:
        return images
    sides = {size for cube in cubes for size in cube.shape}
    return cubes + [image for image in images if role == "ms" and not sides & {*image.shape} - {1}]


def _unflattened(container: Container, matrix: Variable) -> Variable | None:
    """MATLAB's bands x pixels, or its transpose, as (rows, columns, bands). Its pixels run down the columns."""
    if container.kind != "MATLAB" or len(matrix.shape) != 2 or 1 in matrix.shape:
        return None
    for patterns in _SIZE_NAMES:
        scalars = [
            next((one for one in named(container, name) if math.prod(one.shape) == 1), None) for name in patterns
        ]
        sizes = [int(as_numbers(scalar.values())[0]) for scalar in scalars if scalar]
        if len(sizes) == 2 and math.prod(sizes) in matrix.shape:
            break
    else:
        return None
    pixel_axis = matrix.shape.index(math.prod(sizes))
    shape = (*sizes, matrix.shape[1 - pixel_axis])

    def read(index: tuple[slice, ...]) -> np.ndarray:
        rows, columns, bands = index
        pixels = slice(columns.start * sizes[0], columns.stop * sizes[0])
        part = matrix.read((bands, pixels)).T if pixel_axis else matrix.read((pixels, bands))
        return part.reshape(-1, sizes[0], part.shape[1]).swapaxes(0, 1)[rows]

    return Variable(matrix.path, shape, matrix.dtype, read)


def find_axes(container: Container, variable: Variable, request: Request) -> Axes:
    """By the key, by the axes' names, by the number of wavelengths, or by MATLAB's custom; or else it is refused."""
    axes = list(range(len(variable.shape))) if len(variable.shape) in (2, 3) else long_axes(variable)
    where = f"{container.entry} ({variable.name})"
    if len(axes) not in (2, 3):
        raise InputError(f"{where}: its shape is {variable.shape}, and a cube has three axes. Extract one cube.")
    if request.axes:
        order = dict(zip([name for name in request.axes if name != "bands" or len(axes) == 3], axes))
        return order.get("bands"), order["rows"], order["columns"]
    order = {name: axis for axis in reversed(axes) if (name := _axis_name(container, variable, axis))}
    if len(axes) == 3 and "bands" not in order:
        free = [axis for axis in axes if axis not in order.values()]
        counts = _wavelength_counts(container, variable)
        fitting = free if len(free) == 1 else [axis for axis in free if variable.shape[axis] in {*counts, 1}]
        usual = request.usual_axes or (("rows", "columns", "bands") if container.kind == "MATLAB" else ())
        if len(fitting) != 1 and (not usual or axes[usual.index("bands")] not in free):
            raise InputError(
                f"{where}: it is unclear which axis of {variable.shape} holds the bands. "
                f"Set {request.role or 'hs'}_axes to [bands, rows, columns], [rows, columns, bands] or "
                "[rows, bands, columns]."
            )
        order["bands"] = fitting[0] if len(fitting) == 1 else axes[usual.index("bands")]
    if len(axes) == 2:
        order.pop("bands", None)
    free = [axis for axis in axes if axis not in order.values()]
    order |= dict(zip([name for name in AXES[1:] if name not in order], free))
    return order.get("bands"), order["rows"], order["columns"]


def coordinate(container: Container, variable: Variable, axis: int) -> Variable | None:
    """The array of positions along one of its axes."""
    found = container.variables.get(variable.dimensions[axis]) if variable.dimensions else None
    return found if found and found.shape == (variable.shape[axis],) and holds_numbers(found) else None


def holds_numbers(variable: Variable) -> bool:
    """NetCDF leaves an array of zeros in its HDF5 file for a dimension that has no coordinate."""
    is_stub = as_text(variable.attributes.get("NAME")).startswith("This is a netCDF dimension but not")
    return variable.dtype.kind in "iufb" and not is_stub


def _axis_name(container: Container, variable: Variable, axis: int) -> str | None:
    words = [variable.dimensions[axis].rpartition("/")[2]] if variable.dimensions else []
    if positions := coordinate(container, variable, axis):
        words += [as_text(positions.attributes.get(key)) for key in ("axis", "standard_name")]
    words = [re.sub(r"^(projection|grid|radiation)_|_coordinate$", "", word.lower()) for word in words]
    return next((name for word in words for name, forms in _AXIS_NAMES.items() if re.fullmatch(forms, word)), None)


def _wavelength_counts(container: Container, variable: Variable) -> set[int]:
    lists = [
        own
        for attributes in (variable.attributes, container.groups[""])
        for key, own in attributes.items()
        if re.fullmatch(CENTRES, key, re.I)
    ]
    vectors = [own for own in named(container, CENTRES) if len(long_axes(own)) == 1]
    return {np.size(own) for own in lists} | {math.prod(own.shape) for own in vectors}
