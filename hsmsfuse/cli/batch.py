from contextlib import closing
from pathlib import Path

import click

from hsmsfuse.cli import options
from hsmsfuse.cli.options import overrides


@click.command(epilog=options.examples("hsmsfuse batch pairs.csv -o fused --jobs 2 --format cog --stac"))
@click.argument("manifest", type=options.FILE)
@click.option("-o", "--output", type=click.Path(file_okay=False), required=True, help="The folder to write in.")
@options.config
@options.output
@click.option("--force", is_flag=True, help="Fuse every scene, even those that are up to date.")
@click.option("-n", "--dry-run", is_flag=True, help="List what would be fused and why. Write nothing.")
@click.option("-j", "--jobs", type=click.IntRange(1), default=1, help="Scenes at once on this machine. Default: 1.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the scenes on a Dask cluster that shares the file system.")
@options.resources
@options.quiet
def batch(
    manifest: str,
    output: str,
    config: str | None,
    settings: tuple[str, ...],
    bounds: str | None,
    format: str | None,
    dtype: str | None,
    options: dict[str, str],
    wald: bool,
    html: bool,
    quality: bool,
    stac: bool,
    force: bool,
    dry_run: bool,
    jobs: int,
    scheduler: str | None,
    workers: int | None,
    memory: str | None,
    quiet: bool,
) -> None:
    """Fuse the scenes of a MANIFEST that are missing, failed or stale.

    MANIFEST is a table with the columns name, hs and ms, and optionally config, reference and bounds.
    """
    from hsmsfuse.base.filenames import absolute
    from hsmsfuse.batch import runner, summary
    from hsmsfuse.batch.collection import check_collection, write_collection
    from hsmsfuse.batch.job import Request
    from hsmsfuse.batch.plan import plan_jobs
    from hsmsfuse.batch.state import Outcome
    from hsmsfuse.cli.console import say

    folder, keys, command = absolute(output), overrides(settings, bounds), click.get_current_context().meta["command"]
    request = Request(config, keys, format or "GTiff", dtype, options, wald, html, quality, force, command, stac)
    planned = plan_jobs(Path(manifest), folder, request)
    side_by_side, workers, budget = runner.share(jobs, workers, memory, bool(scheduler))
    if dry_run:
        for job, outcome in planned:
            verdict = f"would fail ({job.problem})" if job.problem else f"would be fused ({job.reason})"
            click.echo(f"{job.name}: {'up to date' if outcome else verdict}")
        return
    if stac:
        check_collection(folder)
    summary.check_folder(folder)
    outcomes = {job.name: outcome or Outcome(job.name) for job, outcome in planned}
    waiting = [job for job, outcome in planned if not outcome]

    def summarise() -> None:
        summary.write_summary(folder, list(outcomes.values()), html)
        write_collection(folder, [job for job, _ in planned], outcomes, stac)

    if waiting:  # so that even after kill -9, the summary describes no cube that was replaced
        summarise()
    try:
        with closing(runner.run_jobs(waiting, side_by_side, workers, budget, scheduler)) as finished:
            for outcome in finished:
                outcomes[outcome.name] = outcome
                if outcome.error or not quiet:
                    say(summary.line(outcome))
    finally:
        summarise()
    done = [outcome for outcome in outcomes.values() if not outcome.error]
    failed, fused = len(planned) - len(done), sum(outcome.fused for outcome in done)
    if failed or not quiet:
        verdicts = f" Of those done: {summary.tally(done)}." if done else ""
        say(f"{fused} fused, {len(done) - fused} up to date, {failed} failed.{verdicts} See {folder / 'summary.csv'}")
    if failed:
        raise click.exceptions.Exit(1)
