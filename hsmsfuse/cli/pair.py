from pathlib import Path

import click

from hsmsfuse.base.process import quick_imports
from hsmsfuse.cli import options

_PERCENT = click.FloatRange(0, 100)


def _time(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    from hsmsfuse.base.text import to_time

    if text is not None and not to_time(text):
        raise click.BadParameter("write it as 2022-07-24, or as 2022-07-24T10:45:00Z.")
    return text and to_time(text)


@click.command(
    epilog=options.examples(
        "hsmsfuse pair archive/*.zip --from sentinel2/ -o pairs.csv", "hsmsfuse batch pairs.csv -o fused/"
    )
)
@click.argument("hs", type=options.FILE, nargs=-1, required=True)
@click.option("--from", "source", type=options.FILE, required=True, metavar="SOURCE", help="A folder, or a STAC API.")
@click.option("--collection", metavar="ID", help="Only this collection, such as sentinel-2-l2a.")
@click.option("-o", "--output", type=options.FILE, required=True, help="The manifest to write, or to add to.")
@click.option("--max-days", type=click.IntRange(0, 3660), default=30, metavar="N", help="From the HS. Default: 30.")
@click.option(
    "--max-cloud", type=_PERCENT, default=30, metavar="PERCENT", help="Of the HS, left under cloud. Default: 30."
)
@click.option("--min-coverage", type=_PERCENT, default=50, metavar="PERCENT", help="Of the HS. Default: 50.")
@click.option("--time", callback=_time, metavar="TIME", help="When it was acquired, for an HS that does not say.")
@click.option("-c", "--config", type=options.FILE, help="YAML config, for the keys that say how the HS is read.")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override one config key.")
@click.option("--force", is_flag=True, help="Search again for an HS that the manifest has, and replace its ms.")
@options.quiet
def pair(
    hs: tuple[str, ...],
    source: str,
    collection: str | None,
    output: str,
    max_days: int,
    max_cloud: float,
    min_coverage: float,
    time: str | None,
    config: str | None,
    settings: tuple[str, ...],
    force: bool,
    quiet: bool,
) -> None:
    """Find the MS scenes for each HS, in a folder or a STAC catalogue, and write a manifest for batch.

    It takes the fewest scenes that show the HS's ground clear, and are near it in time. Rows that the manifest has
    already stay as they are.
    """
    with quick_imports():
        from hsmsfuse.base.config.loading import load_config
        from hsmsfuse.base.errors import InputError
        from hsmsfuse.base.progress import Progress
        from hsmsfuse.catalogue import pairing
        from hsmsfuse.catalogue.manifest import Manifest, record
        from hsmsfuse.catalogue.matching import Limits
        from hsmsfuse.cli.console import Console, say, warn
        from hsmsfuse.io.paths import expand

    loaded, path = load_config(config, options.overrides(settings, None)), Path(output)
    limits, progress = Limits(max_days, max_cloud / 100, min_coverage / 100), Progress() if quiet else Console()
    names, manifest = sorted(set(expand(hs))), Manifest(path)
    waiting = [name for name in names if not (manifest.is_switched_off(name) if force else manifest.has(name))]
    results = []
    if waiting:
        catalogue = pairing.open_source(source, collection, progress, lambda text: warn([] if quiet else [text]))
        for count, result in enumerate(pairing.pair_each(waiting, catalogue, limits, loaded, time), 1):
            results.append(result)
            if not (quiet and result.is_paired):
                say(f"[{count}/{len(waiting)}] " + "\n".join(pairing.explanation(result)))
    warn([] if quiet else sorted({text for result in results for text in pairing.secrets_left_out(result)}))
    matches = {result.hs: result.match for result in results if result.match and result.is_paired}
    errors = [result.error for result in results if result.error]
    if len(errors) == len(names) and all(isinstance(error, InputError) for error in errors):
        raise click.exceptions.Exit(2)
    manifest = record(path, matches, force)
    unmatched = len(results) - len(matches) - len(errors)
    if errors or unmatched or not quiet:
        kept = len(names) - len(waiting)
        say(f"{len(matches)} paired, {kept} kept, {unmatched} without a match, {len(errors)} failed. See {path}")
    if errors or (unmatched and manifest.is_empty):
        raise click.exceptions.Exit(1)
