"""Internal. One command a module. Each imports the library only when it runs, which keeps --help quick."""

import signal
from typing import Any

import click

from hsmsfuse._version import VERSION
from hsmsfuse.base.errors import InputError, OutputError
from hsmsfuse.base.process import prepare_process
from hsmsfuse.cli.batch import batch
from hsmsfuse.cli.evaluate import evaluate
from hsmsfuse.cli.fuse import fuse
from hsmsfuse.cli.inspect import inspect
from hsmsfuse.cli.simulate import simulate


class _Commands(click.Group):
    """Turns errors into messages and exit codes."""

    def invoke(self, context: click.Context) -> Any:
        before = prepare_process()
        try:
            return super().invoke(context)
        except (InputError, OutputError) as error:
            message, code = str(error), 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            message, code = "Interrupted. No partial output was left, and earlier outputs are untouched.", 1
        except MemoryError:
            message, code = "Out of memory. Lower --memory, --workers or tile_size.", 1
        finally:
            signal.signal(signal.SIGTERM, before)
        click.echo(f"Error: {message}", err=True)
        context.exit(code)


@click.group(cls=_Commands, commands=[fuse, inspect, batch, simulate, evaluate])
@click.version_option(VERSION, prog_name="hsmsfuse")
@click.help_option("-h", "--help")
def main() -> None:
    """Fuse a coarse hyperspectral cube (HS) with a sharp multispectral or panchromatic image (MS)."""
