from pathlib import Path

import click

from hsmsfuse.cli import options


@click.command()
@options.inputs
@options.config
@click.option("--write-config", type=options.FILE, help="Save the estimates as a config to reuse.")
@options.as_json
def inspect(
    hs: str, ms: tuple[str, ...], config: str | None, settings: tuple[str, ...], write_config: str | None, as_json: bool
) -> None:
    """Show what is understood and estimated about HS and MS, without fusing them."""
    from dataclasses import replace

    import numpy as np

    from hsmsfuse.cli.console import warn
    from hsmsfuse.config import load_config, parse_settings
    from hsmsfuse.io.staging import check_targets, write_text
    from hsmsfuse.io.yaml_file import to_yaml
    from hsmsfuse.pipeline import open_run
    from hsmsfuse.quality.report import describe_scene, jsonable, reusable_config, to_json
    from hsmsfuse.quality.tables import as_text, scene_rows
    from hsmsfuse.resources import make_resources
    from hsmsfuse.scene import understand

    loaded = load_config(config, parse_settings(settings))
    with open_run(hs, ms, None, loaded, make_resources()) as run:
        check_targets([Path(write_config)] if write_config else [], run.files)
        # A pair that fuse would refuse is the one most worth looking at.
        scene, _ = understand(run.hs, run.ms, replace(loaded, mismatch="warn"), run.progress)
        report = jsonable(describe_scene(replace(scene, config=loaded)))
    output = report["output"]
    output["dtype"] = run.hs.dtype
    output["bytes"] = output["bands"] * output["rows"] * output["columns"] * np.dtype(run.hs.dtype).itemsize
    if write_config:
        write_text(Path(write_config), to_yaml(reusable_config(report)))
    if as_json:
        click.echo(to_json(report), nl=False)
    else:
        click.echo(as_text([*scene_rows(report), ("Output size", f"{output['bytes'] / 1e6:,.1f} MB")]))
        warn(report["warnings"])
