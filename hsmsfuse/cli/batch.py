from pathlib import Path

import click

from hsmsfuse.cli import options


@click.command()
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
    format: str | None,
    dtype: str | None,
    options: dict[str, str],
    wald: bool,
    html: bool,
    force: bool,
    dry_run: bool,
    jobs: int,
    scheduler: str | None,
    workers: int | None,
    memory: str | None,
    quiet: bool,
) -> None:
    """Fuse the scenes of a MANIFEST that are missing, failed or stale.

    MANIFEST is a table with the columns name, hs and ms, and optionally config and reference.
    """
    from hsmsfuse.base.config.loading import parse_settings
    from hsmsfuse.batch import runner, summary
    from hsmsfuse.batch.job import Request, plan_jobs
    from hsmsfuse.cli.console import say

    folder = Path(output).absolute()
    request = Request(config, parse_settings(settings), format or "GTiff", dtype, options, wald, html, force)
    planned = plan_jobs(Path(manifest), folder, request)
    side_by_side, workers, budget = runner.share(jobs, workers, memory, bool(scheduler))
    if dry_run:
        for job, outcome in planned:
            verdict = f"would fail ({job.problem})" if job.problem else f"would be fused ({job.reason})"
            click.echo(f"{job.name}: {'up to date' if outcome else verdict}")
        return
    summary.check_folder(folder, Path(manifest))
    outcomes = {job.name: outcome for job, outcome in planned if outcome}
    waiting = [job for job, outcome in planned if not outcome]
    for outcome in runner.run_jobs(waiting, side_by_side, workers, budget, scheduler):
        outcomes[outcome.name] = outcome
        if outcome.error:
            say(f"{outcome.name}: failed. {outcome.error}")
        elif not quiet:
            say(f"{outcome.name}: done in {outcome.seconds:.1f} s, with {len(outcome.warnings)} warnings")
    summary.write_summary(folder, [outcomes[job.name] for job, _ in planned], html)
    failed = sum(bool(outcome.error) for outcome in outcomes.values())
    if failed or not quiet:
        fused = sum(outcome.fused and not outcome.error for outcome in outcomes.values())
        say(f"{fused} fused, {len(planned) - fused - failed} up to date, {failed} failed. See {folder / 'summary.csv'}")
    if failed:
        raise click.exceptions.Exit(1)
