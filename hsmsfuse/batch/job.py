"""One scene's work order, and whether it still needs doing. Nothing here opens a raster, so a rerun is quick."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsmsfuse._version import VERSION
from hsmsfuse.base.config.keys import Config
from hsmsfuse.batch.state import Record, first_change
from hsmsfuse.io.output.target import Target, make_target


@dataclass(frozen=True)
class Request:
    """The command's options, which hold for every scene."""

    config: str | None
    settings: dict[str, Any]
    format: str
    dtype: str | None
    options: dict[str, str]
    wald: bool
    html: bool
    quality: bool
    force: bool
    command: str
    stac: bool = False


@dataclass(frozen=True)
class Job:
    name: str
    folder: Path
    request: Request
    hs: tuple[str, ...] = ()
    ms: tuple[str, ...] = ()
    reference: tuple[str, ...] = ()
    config: Config | None = None
    problem: str | None = None  # why it cannot be run
    reason: str = ""  # why it must be
    known_token: str | None = None  # of the record that was there when this was planned

    @property
    def target(self) -> Target:
        request = self.request
        path = self.folder / (self.name + {"ENVI": ".img", "Zarr": ".zarr"}.get(request.format, ".tif"))
        companions = request.html, request.quality, request.stac, self.folder.name
        return make_target(path, request.format, request.dtype, request.options, *companions)

    @property
    def recipe(self) -> dict[str, Any]:
        """All that decides the result, but for the content of the files."""
        request = self.request
        settings = (
            {key: value for key, value in self.config.plain().items() if value is not None} if self.config else {}
        )
        recipe = {
            "version": VERSION,
            "inputs": [self.hs, self.ms, self.reference],
            "settings": [settings, request.format, request.dtype, request.options],
        }
        return json.loads(json.dumps(recipe))

    def stale_because(self, record: Record | None) -> str | None:
        """None if the record shows a result that is still good."""
        if self.problem or record is None:
            return self.problem or "new"
        if record.outcome.error:
            return "it failed before"
        for key, value in self.recipe.items():
            if record.recipe.get(key) != value:
                return f"the {key} changed"
        if self.request.html > bool(record.outcome.page) or self.request.wald > ("wald_rmse" in record.outcome.figures):
            return "more reports are wanted"
        if self.request.quality and not record.outcome.quality:
            return "the quality raster is wanted"
        if self.request.stac and self.target.item.name not in record.outputs:
            return "the STAC item is wanted"
        return first_change(record, self.folder, (*self.hs, *self.ms, *self.reference))
