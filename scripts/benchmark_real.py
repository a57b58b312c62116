"""Pairs from two real instruments, fused with no config, beside hypersharpening and bicubic interpolation.

Name one pair with --pair, or several in a --table like scripts/real_pairs.yaml. Bands count from 1. Lower is better.
"""

from functools import partial
from pathlib import Path

import click

from bench import jobs
from bench.markdown import heading, mean, row
from bench.real_pairs import RealPair, read_pairs
from bench.real_scores import Ghosts, Trio, Withheld, against_reference, ghosts, withheld_band

EXISTING = click.Path(exists=True, path_type=Path)
METHODS = "auto", "Hypersharpening", "Bicubic"


def tasks_of(pair: RealPair) -> list[jobs.Task]:
    tasks: list[jobs.Task] = [
        (f"{pair.name}, MS band {ms_band}", partial(withheld_band, pair, ms_band, hs_band))
        for ms_band, hs_band in pair.withheld or []
    ]
    if pair.reference:
        tasks.append((pair.name, partial(against_reference, pair)))
    return tasks or [(pair.name, partial(ghosts, pair))]


def print_ghosts(results: dict[str, Ghosts]) -> None:
    heading("Ringing: visible detail that the RGB image lacks", "Pair", *METHODS, "Refused")
    for name, (shares, refused) in results.items():
        row(name, *(f"{share:.3f}" for share in shares), int(refused))
    all_shares, refusals = zip(*results.values())
    row("mean", *map(mean, zip(*all_shares)), sum(refusals))


def print_withheld(results: dict[str, Withheld]) -> None:
    columns = "auto over the better baseline", "Predicted", "Predicted over measured"
    heading("RMSE of a withheld real band, in the HS's units", "Pair", *METHODS, *columns)
    gains, sizes = [], []
    for name, (errors, predicted) in results.items():
        gains.append(errors.auto / min(errors.hypersharpening, errors.cubic))
        sizes.append(predicted / errors.auto)
        row(name, *errors, f"{gains[-1]:.3f}", predicted, f"{sizes[-1]:.3f}")
    row("mean", "", "", "", mean(gains), "", mean(sizes))


def print_referenced(pair: RealPair, frames: dict[str, Trio]) -> None:
    heading("RMSE against a real reference", "Pair", "Result", *METHODS, "Peer, as quoted", "auto over the peer")
    for frame, errors in frames.items():
        peer = (pair.quoted_rmse, f"{errors.auto / pair.quoted_rmse:.3f}") if pair.quoted_rmse else ("", "")
        row(pair.name, frame, *errors, *peer)


@click.command(help=__doc__)
@click.option("--table", type=EXISTING, help="A YAML file of pairs.")
@click.option("--data", type=EXISTING, help="The folder that the table's paths start from. Default: the table's.")
@click.option("--only", multiple=True, help="A name in the table. Repeatable.")
@click.option(
    "--pair", "files", type=(EXISTING, EXISTING), metavar="HS MS", help="By default the MS is a colour photo."
)
@click.option("--visible", type=(int, int), help="The first and last visible HS band, if --pair has no wavelengths.")
@click.option("--withhold", type=(int, int), multiple=True, help="An MS band of --pair, and the HS band of its colour.")
@jobs.option
def main(
    table: Path | None,
    data: Path | None,
    only: tuple[str, ...],
    files: tuple[Path, Path] | None,
    visible: tuple[int, int] | None,
    withhold: tuple[tuple[int, int], ...],
    processes: int,
) -> None:
    pairs = read_pairs(table, data or table.parent, only) if table else []
    if files:
        pairs.append(RealPair(str(files[0]), *files, visible, withhold))
    if not pairs:
        raise click.UsageError("Give --pair or --table.")
    tasks = [task for pair in pairs for task in tasks_of(pair)]
    results = dict(zip((name for name, _ in tasks), jobs.run_all(tasks, processes)))
    if found := {name: result for name, result in results.items() if isinstance(result, Ghosts)}:
        print_ghosts(found)
    if bands := {name: result for name, result in results.items() if isinstance(result, Withheld)}:
        print_withheld(bands)
    for pair in pairs:
        if pair.reference:
            print_referenced(pair, results[pair.name])


if __name__ == "__main__":
    main()
