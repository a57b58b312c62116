from pathlib import Path

import click

from hsmsfuse.cli import options


@click.command(epilog=options.examples("hsmsfuse simulate reference.tif -o pair --ratio 3 --flaw cloud=0.2"))
@click.argument("reference", type=options.FILE)
@click.option("-o", "--output", type=click.Path(file_okay=False), required=True, help="The folder to write in.")
@click.option("--ratio", help="HS pixel size over MS pixel size. Default: 4.")
@click.option("--psf", help="As the config key. Default: {type: gaussian, sigma: 2.5, size: 5}.")
@click.option("--srf", help="As the config key, or 'pan' for the mean of all bands. Default: Landsat TM 1-4.")
@click.option("--srf-bands", help="The curves to use, such as B2,B3,B4,B8.")
@click.option("--snr-hs", help="dB, or a [list]. Default: 35, and 30 for the last 50 bands.")
@click.option("--snr-ms", help="dB, or a [list]. Default: 30.")
@click.option("--boundary", type=click.Choice(["cyclic", "open"]), help="Default: cyclic.")
@click.option("--wavelengths", type=options.FILE, help="A table of wavelengths, if REFERENCE has none.")
@click.option(
    "--flaw",
    "degradations",
    multiple=True,
    metavar="NAME[=SIZE]",
    help="A degradation to add. In the HS: warp, nearest, bilinear, detectors, plume, stripes, shared-stripes, "
    "turned-stripes, dead-columns, spikes. In the MS: band-off, haze, bias, glint, cloud, rebuilt, season, saturated, "
    "picture. Repeatable.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the noise and the degradations. Default: 0.")
@options.quiet
def simulate(
    reference: str,
    output: str,
    ratio: str | None,
    degradations: tuple[str, ...],
    seed: int,
    quiet: bool,
    **keys: str | None,
) -> None:
    """Make hs.tif, ms.tif, srf.csv and sensor.yaml from a REFERENCE cube. The defaults are the paper's protocol."""
    from hsmsfuse.base.config.loading import load_config, parse_settings
    from hsmsfuse.cli.console import warn
    from hsmsfuse.io.image import open_image
    from hsmsfuse.simulation import observe as simulation
    from hsmsfuse.simulation.degradations import parse_degradations

    degradation_sizes = parse_degradations(degradations)
    given = parse_settings(f"{key}={value}" for key, value in (keys | {"decimation": ratio}).items() if value)
    if str(given.get("srf")).lower() == "pan":
        given["srf"] = None
    config = load_config(simulation.PAPER_PROTOCOL, None if "srf" in given else simulation.PAPER_GUIDE, given)
    with open_image(reference, config, "hs") as cube:
        pair = simulation.simulate(cube, config, seed, degradation_sizes)
        simulation.write_simulated(pair, Path(output), cube.files + config.files())
    if not quiet:
        mask = "" if pair.changed is None else f"{simulation.CHANGE_MASK}, "
        click.echo(f"Wrote hs.tif {pair.hs.shape}, ms.tif {pair.ms.shape}, {mask}srf.csv and sensor.yaml in {output}")
        warn(cube.warnings)
