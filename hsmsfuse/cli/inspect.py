from pathlib import Path

import click

from hsmsfuse.base.process import quick_imports
from hsmsfuse.cli import options


@click.command(
    epilog=options.examples(
        "hsmsfuse inspect enmap.zip", "hsmsfuse inspect enmap.zip S2A.SAFE --write-config sensor.yaml"
    )
)
@click.argument("hs", type=options.FILE)
@click.argument("ms", type=options.FILE, nargs=-1)
@options.config
@click.option("--write-config", type=options.FILE, help="Save the estimates as a config to reuse.")
@options.as_json
def inspect(
    hs: str,
    ms: tuple[str, ...],
    config: str | None,
    settings: tuple[str, ...],
    bounds: str | None,
    write_config: str | None,
    as_json: bool,
) -> None:
    """Show what is understood and estimated about HS and MS, without fusing them.

    With HS alone, show how that file is read.
    """
    if (write_config or bounds) and not ms:
        raise click.UsageError(f"{'--bounds' if bounds else '--write-config'} needs both HS and MS.")

    with quick_imports():
        from hsmsfuse.base.config.loading import load_config
        from hsmsfuse.cli.console import warn
        from hsmsfuse.report.document import to_json
        from hsmsfuse.report.inputs import input_rows
        from hsmsfuse.report.tables import scene_rows
        from hsmsfuse.report.text import as_text
        from hsmsfuse.run import inspection

    loaded = load_config(config, options.overrides(settings, bounds))
    if ms:
        report = inspection.inspect_pair(hs, ms, loaded, Path(write_config) if write_config else None)
        rows = [*scene_rows(report), ("Output size", f"{report['output']['bytes'] / 1e6:,.1f} MB")]
    else:
        report = inspection.inspect_file(hs, loaded)
        rows = input_rows(report)
    if as_json:
        click.echo(to_json(report), nl=False)
    else:
        click.echo(as_text(rows))
        warn(report["warnings"])
