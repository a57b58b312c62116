import click

from hsmsfuse.cli import options


@click.command(epilog=options.examples("hsmsfuse evaluate fused.tif reference.tif --ratio 4"))
@click.argument("fused", type=options.FILE)
@click.argument("reference", type=options.FILE)
@click.option("--ratio", type=click.FloatRange(1), help="HS pixel size over MS pixel size. ERGAS needs it.")
@options.as_json
def evaluate(fused: str, reference: str, ratio: float | None, as_json: bool) -> None:
    """Score any FUSED cube against a REFERENCE on the same grid."""
    import rasterio

    from hsmsfuse.base.resources import make_resources
    from hsmsfuse.io.image import open_image
    from hsmsfuse.report import metrics
    from hsmsfuse.report.document import SCHEMA_VERSION, jsonable, to_json
    from hsmsfuse.report.tables import metric_rows
    from hsmsfuse.report.text import as_text

    cache = make_resources().gdal_cache
    with rasterio.Env(GDAL_CACHEMAX=cache), open_image(fused) as cube, open_image(reference) as truth:
        scores = jsonable(metrics.evaluate(cube, truth, ratio))
    if as_json:
        click.echo(to_json({"schema_version": SCHEMA_VERSION, "metrics": scores}), nl=False)
    else:
        click.echo(as_text(metric_rows(scores)))
