"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from hsmsfuse.io.output.target import DTYPES, FORMATS

Decorator = Callable[[Any], Any]
FILE = click.Path(readable=False)  # for shell completion only: the library checks the files, and knows GDAL's names


def _all(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _creation_options(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    pairs = [value.partition("=") for value in values]
    if not all(name and equals for name, equals, _ in pairs):
        raise click.BadParameter("write it as NAME=VALUE.")
    return {name.upper(): value for name, _, value in pairs}


def _keys(context: click.Context, option: click.Parameter, typed: str) -> list[str]:
    from hsmsfuse.base.config.keys import KEYS

    return [f"{key}=" for key in KEYS if key.lower().startswith(typed.lower())]


def examples(*lines: str) -> str:
    """A command's epilog. Click leaves a paragraph unwrapped that opens with a backspace."""
    return "\n  ".join(["\b\nExample:" if len(lines) == 1 else "\b\nExamples:", *lines])


def overrides(settings: tuple[str, ...], bounds: str | None) -> dict[str, Any]:
    """The config keys that the command line sets."""
    from hsmsfuse.base.config.loading import parse_settings

    return parse_settings(settings) | ({} if bounds is None else {"bounds": bounds})


inputs = _all(click.argument("hs", type=FILE), click.argument("ms", type=FILE, nargs=-1, required=True))
config = _all(
    click.option("-c", "--config", type=FILE, help="YAML config. Every key is optional."),
    click.option(
        "--set", "settings", multiple=True, metavar="KEY=VALUE", shell_complete=_keys, help="Override one config key."
    ),
    click.option("--bounds", metavar="'LEFT BOTTOM RIGHT TOP'", help="Only this area, in the MS's coordinates."),
)
reports = _all(
    click.option("--wald", is_flag=True, help="Run Wald's reduced-resolution test, which needs no reference."),
    click.option("--html", is_flag=True, help="Also write a page of pictures, NAME.report.html."),
)
output = _all(
    click.option("-f", "--format", "--driver", type=click.Choice(FORMATS, case_sensitive=False), help="Output format."),
    click.option("-t", "--dtype", type=click.Choice(DTYPES, case_sensitive=False), help="Default: that of the HS."),
    click.option(
        "--co", "options", multiple=True, metavar="NAME=VALUE", callback=_creation_options, help="GDAL creation option."
    ),
    reports,
    click.option(
        "--quality", is_flag=True, help="Also write each pixel's predicted uncertainty and MS weight, NAME.quality.tif."
    ),
    click.option("--stac", is_flag=True, help="Also write a STAC item, NAME.stac.json, and for a batch a collection."),
)
depfile = click.option("--depfile", type=FILE, help="Also write a make rule that names every file that was read.")
resources = _all(
    click.option("--workers", type=click.IntRange(1), help="Threads for a scene. Default: the usable cores."),
    click.option(
        "--memory", metavar="SIZE", help="Memory budget, such as 4G. Default: 2G, or 1G a worker if that is free."
    ),
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Print nothing but errors.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
