import click

from hsmsfuse.cli import options


@click.command()
@options.inputs
@click.option("-o", "--output", type=options.FILE, required=True, help="The cube to write: .tif, or .img for ENVI.")
@options.config
@click.option("--reference", type=options.FILE, help="The true cube. It feeds the metrics only.")
@options.output
@options.resources
@options.quiet
def fuse(
    hs: str,
    ms: tuple[str, ...],
    output: str,
    config: str | None,
    settings: tuple[str, ...],
    reference: str | None,
    format: str | None,
    dtype: str | None,
    options: dict[str, str],
    wald: bool,
    html: bool,
    workers: int | None,
    memory: str | None,
    quiet: bool,
) -> None:
    """Fuse HS with MS, and write the cube with a JSON report beside it.

    MS may be several files, one for each band. Whatever the config leaves out is estimated.
    """
    from hsmsfuse.config import load_config, parse_settings
    from hsmsfuse.io.target import make_target
    from hsmsfuse.resources import make_resources

    loaded = load_config(config, parse_settings(settings))
    target, resources = make_target(output, format, dtype, options), make_resources(workers, memory)

    from hsmsfuse.cli.console import Console, warn
    from hsmsfuse.pipeline import fuse_to_file, open_run
    from hsmsfuse.quality.tables import as_text, result_rows

    with open_run(hs, ms, reference, loaded, resources, None if quiet else Console(resources.workers), wald) as run:
        report, _ = fuse_to_file(run, target, html)
    if not quiet:
        click.echo(as_text([("Output", output), *result_rows(report)]))
        warn(report["warnings"])
