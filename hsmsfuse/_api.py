"""The public functions. They import the machinery when called, so that importing the package is instant."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any, Literal, overload

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence
    from typing import TypedDict, Unpack

    import numpy as np
    import xarray

    from hsmsfuse.base.config.keys import Config
    from hsmsfuse.io.paths import PathLike, Source

    Keys = PathLike | Mapping[str, Any] | None

    class _ArrayOptions(TypedDict, total=False):
        settings: Mapping[str, Any] | None
        reference: np.ndarray | None
        bounds: Sequence[float] | None
        wald: bool
        workers: int | None
        memory: int | str | None


def fuse(
    hs: Source,
    ms: Source,
    output: PathLike,
    config: Keys = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reference: Source | None = None,
    bounds: Sequence[float] | None = None,
    format: str | None = None,
    dtype: str | None = None,
    creation_options: Mapping[str, object] | None = None,
    wald: bool = False,
    html: bool = False,
    quality: bool = False,
    stac: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
) -> dict[str, Any]:
    """Fuse two rasters as `hsmsfuse fuse` does, write `output` and its report, and return the report.

    `hs` and `ms` are each a path, a pattern or a list of paths. `config` is a YAML file or a mapping of its keys, and
    `settings` overrides it. `bounds` is (left, bottom, right, top). Raises InputError if an input is at fault, and
    OutputError if writing fails.
    """
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.io.output.target import make_target
    from hsmsfuse.run.inputs import open_run
    from hsmsfuse.run.outputs import fuse_to_file

    target = make_target(output, format, dtype, creation_options, html, quality, stac)
    loaded, resources = _config(config, settings, bounds), make_resources(workers, memory)
    with open_run(hs, ms, reference, loaded, resources, wald=wald) as run:
        return fuse_to_file(run, target)[0]


def extract(
    hs: Source,
    ms: Source,
    at: PathLike,
    output: PathLike | None = None,
    config: Keys = None,
    *,
    buffer: float = 0.0,
    crs: str | int | None = None,
    layer: str | None = None,
    settings: Mapping[str, Any] | None = None,
    bounds: Sequence[float] | None = None,
    wald: bool = False,
    html: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Fuse round the features in the file `at`, as `hsmsfuse extract` does, and return the table's rows and the report.

    Each row maps the columns' titles to values, with None for an empty cell, as `pandas.DataFrame` takes them. Files
    are written only if `output` names the table.
    """
    from hsmsfuse.base.errors import InputError
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.io.features.reading import read_features
    from hsmsfuse.io.output.target import make_table_target
    from hsmsfuse.run.extraction.outputs import extract_spectra
    from hsmsfuse.run.inputs import open_run

    if html and output is None:
        raise InputError("html: the page is written beside the table, so give an output.")
    target, features = None if output is None else make_table_target(output, html), read_features(at, crs, layer)
    with open_run(hs, ms, None, _config(config, settings, bounds), make_resources(workers, memory), wald=wald) as run:
        spectra, report = extract_spectra(run, features, buffer, target)
    titles = spectra.titles
    return [dict(zip(titles, row)) for row in spectra.rows()], report


@overload
def fuse_arrays(
    hs: np.ndarray, ms: np.ndarray, config: Keys = None, *, quality: Literal[False] = False, **_: Unpack[_ArrayOptions]
) -> tuple[np.ndarray, dict[str, Any]]: ...
@overload
def fuse_arrays(
    hs: np.ndarray, ms: np.ndarray, config: Keys = None, *, quality: Literal[True], **_: Unpack[_ArrayOptions]
) -> tuple[np.ndarray, dict[str, Any], np.ndarray]: ...
def fuse_arrays(
    hs: np.ndarray,
    ms: np.ndarray,
    config: Keys = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reference: np.ndarray | None = None,
    bounds: Sequence[float] | None = None,
    wald: bool = False,
    quality: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
) -> tuple[Any, ...]:
    """Fuse two (bands, rows, columns) arrays of the same ground, and return the float32 cube and the report.

    NaN or a mask marks gaps in the inputs, and NaN marks them in the result. A PAN image may have two dimensions.
    With `quality`, a third value follows: the predicted uncertainty and the MS's weight, as (2, rows, columns).
    """
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.run.arrays import as_array, check_bands_first
    from hsmsfuse.run.inputs import open_run
    from hsmsfuse.run.outputs import fuse_to_array

    hs, ms, loaded = as_array(hs, "hs"), as_array(ms, "ms"), _config(config, settings, bounds)
    reference = None if reference is None else as_array(reference, "reference")
    check_bands_first(hs.shape, ms.shape, loaded)
    with open_run(hs, ms, reference, loaded, make_resources(workers, memory), wald=wald) as run:
        return fuse_to_array(run, quality)[: 3 if quality else 2]


def fuse_xarray(
    hs: xarray.DataArray,
    ms: xarray.DataArray | list[xarray.DataArray],
    config: Keys = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reference: xarray.DataArray | None = None,
    bounds: Sequence[float] | None = None,
    wald: bool = False,
    quality: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
) -> xarray.DataArray:
    """Fuse two DataArrays, with axes in any order, heeding their grids, CRS, fill values, scales and wavelengths.

    The result is float32 (band, y, x) on the MS's grid, with the report as JSON in `attrs["report"]`, whose warnings
    are also given as Python's. `quality` adds the coordinates `expected_error` and `guide_weight`. A list as `ms` holds
    one scene's bands or a mosaic's scenes, and a mosaic adds the coordinate `guide_scene`.
    """
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.run.inputs import open_run
    from hsmsfuse.run.labelled import to_cube, to_data_array
    from hsmsfuse.run.outputs import fuse_to_array

    parts: dict[str, Any] = {"ms": ms}
    if isinstance(ms, list | tuple) and ms:
        parts = {f"ms[{at}]": part for at, part in enumerate(ms)}
    guides = [to_cube(part, role) for role, part in parts.items()]
    cubes = to_cube(hs, "hs"), guides, None if reference is None else to_cube(reference, "reference")
    with open_run(*cubes, _config(config, settings, bounds), make_resources(workers, memory), wald=wald) as run:
        values, report, layers = fuse_to_array(run, quality)
    for warning in report["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return to_data_array(values, report, layers, run, hs, next(iter(parts.values())))


def _config(config: Keys, settings: Mapping[str, Any] | None, bounds: Sequence[float] | None) -> Config:
    from hsmsfuse.base.config.loading import load_config

    return load_config(config, settings, None if bounds is None else {"bounds": bounds})
