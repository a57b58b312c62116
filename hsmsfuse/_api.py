"""The public functions. They import the machinery when called, so that importing the package is instant."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Mapping

    import numpy as np

    from hsmsfuse.io.paths import PathLike, Source


def fuse(
    hs: Source,
    ms: Source,
    output: PathLike,
    config: PathLike | Mapping[str, Any] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reference: Source | None = None,
    format: str | None = None,
    dtype: str | None = None,
    creation_options: Mapping[str, object] | None = None,
    wald: bool = False,
    html: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
) -> dict[str, Any]:
    """Fuse two rasters as `hsmsfuse fuse` does, write `output` and its report, and return the report.

    `hs` and `ms` are each a path, a pattern or a list of paths. `config` is a YAML file or a mapping of its keys, and
    `settings` overrides it. Raises InputError if an input is at fault, and OutputError if writing fails.
    """
    from hsmsfuse.base.config.loading import load_config
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.io.output.target import make_target
    from hsmsfuse.run.inputs import open_run
    from hsmsfuse.run.outputs import fuse_to_file

    target = make_target(output, format, dtype, creation_options)
    with open_run(hs, ms, reference, load_config(config, settings), make_resources(workers, memory), wald=wald) as run:
        return fuse_to_file(run, target, html)[0]


def fuse_arrays(
    hs: np.ndarray,
    ms: np.ndarray,
    config: PathLike | Mapping[str, Any] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reference: np.ndarray | None = None,
    wald: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Fuse two (bands, rows, columns) arrays of the same ground, and return the float32 cube and the report.

    NaN or a mask marks gaps in the inputs, and NaN marks them in the result. A PAN image may have two dimensions.
    """
    import numpy as np

    from hsmsfuse.base.config.loading import load_config
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.run.inputs import open_run
    from hsmsfuse.run.outputs import fuse_to_array

    images = np.asanyarray(hs), np.asanyarray(ms), None if reference is None else np.asanyarray(reference)
    with open_run(*images, load_config(config, settings), make_resources(workers, memory), wald=wald) as run:
        return fuse_to_array(run)
