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
    from hsmsfuse.base.config.loading import load_config, parse_settings
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.io.output.target import make_target

    loaded = load_config(config, parse_settings(settings))
    target, resources = make_target(output, format, dtype, options), make_resources(workers, memory)

    from hsmsfuse.cli.console import Console, warn
    from hsmsfuse.report.tables import result_rows
    from hsmsfuse.report.text import as_text
    from hsmsfuse.run.inputs import open_run
    from hsmsfuse.run.outputs import fuse_to_file

    with open_run(hs, ms, reference, loaded, resources, None if quiet else Console(resources.workers), wald) as run:
        report, _ = fuse_to_file(run, target, html)
    if not quiet:
        click.echo(as_text([("Output", output), *result_rows(report)]))
        warn(report["warnings"])
