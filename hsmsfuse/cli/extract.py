from pathlib import Path

import click

from hsmsfuse.base.process import quick_imports
from hsmsfuse.cli import options


@click.command(
    epilog=options.examples(
        "hsmsfuse extract hs.tif ms.tif --at plots.gpkg -o spectra.csv --html",
        "hsmsfuse extract hs.tif ms.tif --at trees.csv --buffer 15 -o spectra.xlsx",
    )
)
@options.inputs
@click.option("--at", type=options.FILE, required=True, help="GeoJSON, GeoPackage, shapefile, or table of coordinates.")
@click.option("-o", "--output", type=options.FILE, required=True, help="The table to write: .csv or .xlsx.")
@click.option("--buffer", type=float, default=0.0, metavar="METRES", help="Average this far round points and lines.")
@click.option("--crs", help="Of the features, such as EPSG:32633. Default: the file's, or else the MS's.")
@click.option("--layer", help="The layer or sheet to read, if the file has several.")
@options.config
@options.reports
@options.depfile
@options.resources
@options.quiet
def extract(
    hs: str,
    ms: tuple[str, ...],
    at: str,
    output: str,
    buffer: float,
    crs: str | None,
    layer: str | None,
    config: str | None,
    settings: tuple[str, ...],
    bounds: str | None,
    wald: bool,
    html: bool,
    depfile: str | None,
    workers: int | None,
    memory: str | None,
    quiet: bool,
) -> None:
    """Write the fused spectrum of each point or plot as a table, without fusing the rest of the scene.

    A point gives its pixel, and a polygon the mean of the pixels whose centres it holds.
    """
    from hsmsfuse.base.config.loading import load_config
    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.io.output.depfile import write_depfile
    from hsmsfuse.io.output.target import make_table_target

    loaded = load_config(config, options.overrides(settings, bounds))
    target, resources = make_table_target(output, html), make_resources(workers, memory)

    with quick_imports():
        from hsmsfuse.cli.console import Console, warn
        from hsmsfuse.io.features.reading import read_features
        from hsmsfuse.report.tables import result_rows
        from hsmsfuse.report.text import as_text
        from hsmsfuse.run.extraction.outputs import extract_spectra
        from hsmsfuse.run.inputs import open_run

    features = read_features(at, crs, layer)
    with open_run(hs, ms, None, loaded, resources, None if quiet else Console(resources.workers), wald) as run:
        if depfile:
            write_depfile(Path(depfile), output, run.files + features.files, target.files)
        _, report = extract_spectra(run, features, buffer, target, click.get_current_context().meta["command"])
    if not quiet:
        count, empty = report["features"]["count"], len(report["features"]["empty"])
        click.echo(as_text([("Output", output), ("Spectra", f"{count - empty} of {count}"), *result_rows(report)]))
        warn(report["warnings"])
