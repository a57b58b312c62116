from pathlib import Path

import click

from hsmsfuse.base.process import quick_imports
from hsmsfuse.cli import options
from hsmsfuse.cli.options import overrides


@click.command(
    epilog=options.examples(
        "hsmsfuse fuse hs.tif ms.tif -o out.tif --html",
        "hsmsfuse fuse hs.tif ms.tif -o out.zarr --set output_bands=2000-2400nm",
    )
)
@options.inputs
@click.option("-o", "--output", type=options.FILE, required=True, help="The cube to write: .tif, .img or .zarr.")
@options.config
@click.option("--reference", type=options.FILE, help="The true cube. It feeds the metrics only.")
@options.output
@options.depfile
@options.resources
@options.quiet
def fuse(
    hs: str,
    ms: tuple[str, ...],
    output: str,
    config: str | None,
    settings: tuple[str, ...],
    bounds: str | None,
    reference: str | None,
    format: str | None,
    dtype: str | None,
    options: dict[str, str],
    wald: bool,
    html: bool,
    quality: bool,
    stac: bool,
    depfile: str | None,
    workers: int | None,
    memory: str | None,
    quiet: bool,
) -> None:
    """Fuse HS with MS, and write the cube with a JSON report beside it.

    MS may be several files: the bands of one scene, or tiles and dates to mosaic. Whatever the config leaves out is
    estimated.
    """
    from hsmsfuse.base.config.loading import load_config
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.io.output.depfile import write_depfile
    from hsmsfuse.io.output.target import make_target

    loaded = load_config(config, overrides(settings, bounds))
    target = make_target(output, format, dtype, options, html, quality, stac)
    resources = make_resources(workers, memory)

    with quick_imports():
        from hsmsfuse.cli.console import Console, warn
        from hsmsfuse.report.tables import result_rows
        from hsmsfuse.report.text import as_text
        from hsmsfuse.run.inputs import open_run
        from hsmsfuse.run.outputs import fuse_to_file

    with open_run(hs, ms, reference, loaded, resources, None if quiet else Console(resources.workers), wald) as run:
        if depfile:  # first, so that no cube is ever newer than its rule
            write_depfile(Path(depfile), output, run.files, target.files)
        report, _ = fuse_to_file(run, target, click.get_current_context().meta["command"])
    if not quiet:
        click.echo(as_text([("Output", output), *result_rows(report)]))
        warn(report["warnings"])
