"""One command a module. Each imports the library only when it runs, which keeps --help quick."""

import shlex
from contextlib import suppress
from typing import Any

import click

from hsmsfuse._version import VERSION
from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.base.process import own_process, stops_unwind
from hsmsfuse.base.redaction import redacted
from hsmsfuse.cli.batch import batch
from hsmsfuse.cli.evaluate import evaluate
from hsmsfuse.cli.extract import extract
from hsmsfuse.cli.fuse import fuse
from hsmsfuse.cli.inspect import inspect
from hsmsfuse.cli.pair import pair
from hsmsfuse.cli.simulate import simulate


class _Commands(click.Group):
    """Turns errors into messages and exit codes."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        own_process()
        return super().__call__(*arguments, **options)

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        context.meta["command"] = shlex.join(["hsmsfuse", *map(redacted, args)])
        return super().parse_args(context, args)

    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        """Each with its whole first paragraph, which click would cut to fit one line."""
        with formatter.section("Commands"):
            formatter.write_dl([(name, (one.help or "").split("\n\n")[0]) for name, one in self.commands.items()])

    def invoke(self, context: click.Context) -> Any:
        try:
            with stops_unwind():
                return super().invoke(context)
        except (InputError, OutputError) as error:
            message, code = str(error), 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            rest = "a rerun does the rest" if context.invoked_subcommand == "batch" else "earlier outputs are untouched"
            message, code = f"Interrupted. No partial output was left, and {rest}.", 1
        except MemoryError:
            message, code = "Out of memory. Lower --memory, --workers or tile_size.", 1
        with suppress(OSError):  # the terminal may have hung up
            click.echo(f"Error: {message}", err=True)
        context.exit(code)


@click.group(
    cls=_Commands,
    commands=[fuse, extract, inspect, pair, batch, simulate, evaluate],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION, prog_name="hsmsfuse")
def main() -> None:
    """Fuse a coarse hyperspectral cube (HS) with a sharp multispectral or panchromatic image (MS)."""
