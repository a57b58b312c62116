"""The planner's estimate of a run's memory, against the peak that is measured, by ratio and by guide bands.

REFERENCE is mirrored to an int16 pair for each row, and fused with no config and with --quality. The side should be
over twice the tile's, so that every worker has a whole tile and finished ones wait.
"""

import tempfile
from pathlib import Path

import click

from bench.large_scenes import ground, write_guide, write_hs
from bench.markdown import heading, row
from bench.processes import Cost, cost_of_fusing
from bench.rasters import TEN_METRE, TWENTY_METRE

BANDS = TEN_METRE + TWENTY_METRE
WARM_UP_SIDE = 120


def run(reference: Path, ratio: int, count: int, side: int, options: list[str]) -> tuple[Cost, dict]:
    cube = ground(reference, ratio)
    with tempfile.TemporaryDirectory() as name:
        hs = write_hs(Path(name, "hs.tif"), cube, ratio, side)
        ms = write_guide(Path(name, "ms.tif"), cube, BANDS[:count], side)
        return cost_of_fusing(hs, [ms], *options)[:2]


@click.command(help=__doc__)
@click.argument("reference", type=click.Path(exists=True, path_type=Path))
@click.option("--side", type=click.IntRange(WARM_UP_SIDE), default=1200, show_default=True, help="In MS pixels.")
@click.option("--ratio", "ratios", type=click.IntRange(2, 32), multiple=True, default=[2, 4, 10], show_default=True)
@click.option("--bands", "counts", type=click.IntRange(1, 10), multiple=True, default=[1, 4, 10], show_default=True)
@click.option("--memory", default="2G", show_default=True, help="The budget.")
@click.option("--preset", type=click.Choice(["auto", "paper"]), default="auto", show_default=True)
def main(
    reference: Path, side: int, ratios: tuple[int, ...], counts: tuple[int, ...], memory: str, preset: str
) -> None:
    options = ["--quality", "--memory", memory, "--set", f"preset={preset}"]
    run(reference, ratios[0], counts[0], WARM_UP_SIDE, options)  # compiling takes memory of its own
    columns = "Tiles", "Workers", "Seconds", "Estimate, GB", "Peak, GB", "Peak over estimate"
    heading(f"Memory at {side} x {side}, with a budget of {memory}", "Ratio", "Guide bands", *columns)
    for ratio in ratios:
        for count in counts:
            (seconds, peak), report = run(reference, ratio, count, side, options)
            output = report["output"]
            estimate = output["memory_estimate"]
            figures = f"{estimate / 1e9:.2f}", f"{peak / 1e9:.2f}", f"{peak / estimate:.2f}"
            row(ratio, count, output["tiles"], output["workers"], f"{seconds:.1f}", *figures)


if __name__ == "__main__":
    main()
