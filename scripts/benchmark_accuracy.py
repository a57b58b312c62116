"""Accuracy on a folder of scenes, as Markdown tables. Means are geometric.

A scene is a folder with reference.tif and what `hsmsfuse simulate` makes from it: hs.tif, ms.tif, srf.csv and
sensor.yaml. FOLDER is one scene, or holds several, and perhaps the peers' scores in peers.csv.

The tables methods, peers and ablation score those pairs, whole. The others simulate their own from each reference, at
ratio 4 and 35 dB with an MTF of 0.3 at Nyquist, and leave 8 pixels at the edge out of the RMSE. Hypersharpening
always assumes that MTF, and trusts the files' grids.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from bench import declared, degradations, guides, jobs, spectra, strata, sweep, undeclared
from bench.scenes import Scene, find_scenes


class Table(NamedTuple):
    measure: Callable[[Scene], Any]
    print: Callable[[dict[Scene, Any]], None]


BY_SCENE = {
    "methods": Table(declared.measure_methods, declared.print_methods),
    "peers": Table(declared.measure_methods, declared.print_peers),
    "ablation": Table(declared.measure_stages, declared.print_stages),
    "sweep": Table(sweep.measure, sweep.print_table),
    "undeclared": Table(undeclared.measure, undeclared.print_table),
    "degradations": Table(
        partial(degradations.measure, names=degradations.DEGRADATIONS + degradations.ARTEFACTS),
        degradations.print_degradations,
    ),
    "spectra": Table(spectra.measure, spectra.print_table),
    "change": Table(partial(degradations.measure, names=degradations.CHANGES), degradations.print_changes),
    "calibration": Table(
        partial(degradations.measure, names=degradations.DEGRADATIONS + degradations.CHANGES),
        degradations.print_calibration,
    ),
    "guides": Table(guides.measure, guides.print_table),
}
NAMES = [*BY_SCENE, "strata"]


def measure_scene(scene: Scene, tables: list[Table]) -> list[Any]:
    """In one process, so that tables share the fusions that they have in common."""
    return [table.measure(scene) for table in tables]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--table",
    "names",
    type=click.Choice([*NAMES, "all"]),
    multiple=True,
    default=["methods"],
    show_default=True,
    help="Repeatable.",
)
@jobs.option
def main(folder: Path, names: tuple[str, ...], processes: int) -> None:
    scenes, wanted = find_scenes(folder), NAMES if "all" in names else names
    tables = [table for name, table in BY_SCENE.items() if name in wanted]
    tasks: list[jobs.Task] = [(scene.name, partial(measure_scene, scene, tables)) for scene in scenes]
    if "strata" in wanted:
        tasks.append(("strata", partial(strata.measure, scenes)))
    results = jobs.run_all(tasks, processes)
    for index, table in enumerate(tables):
        table.print({scene: measured[index] for scene, measured in zip(scenes, results)})
    if "strata" in wanted:
        strata.print_table(results[-1])


if __name__ == "__main__":
    main()
