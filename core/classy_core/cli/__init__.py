"""The `classy` command. Each subcommand is a module here that defines `command`, loaded when it is called."""

import atexit
import gc
import logging
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module

import click

from classy_core.errors import Cancelled, ClassyError
from classy_core.parallel import limit_accelerate, start_blas_with_one_thread
from classy_core.version import __version__

COMMANDS = ("run", "apply", "info", "simulate", "survey", "sweep", "compare")

# Where a command finds its own command line, in `click.Context.meta`.
ARGUMENTS = "classy.arguments"

_BAD_INPUT = 2
_INTERRUPTED = 130
_OBJECTS_PER_COLLECTION = 50_000


def _log_to_stderr(context: click.Context, _: click.Parameter, verbose: bool) -> None:
    if verbose:
        logger, handler = logging.getLogger("classy_core"), logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(relativeCreated)7.0f ms  %(name)s: %(message)s"))
        context.call_on_close(partial(logger.setLevel, logger.level))
        context.call_on_close(partial(logger.removeHandler, handler))
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)


_VERBOSE = click.Option(
    ["--verbose", "-v"],
    is_flag=True,
    expose_value=False,
    callback=_log_to_stderr,
    help="Log every step and decision to stderr.",
)


class _LazyGroup(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = tuple(args)
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        if _VERBOSE not in command.params:
            command.params.append(_VERBOSE)
        return command


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, "--version", message="CLASSY %(version)s")
def group() -> None:
    """Cluster multispectral scenes, label the clusters and estimate areas.

    Try: classy run --sample indian-pines --out result
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0 when done, 2 for bad input, 130 when interrupted."""
    limit_accelerate()
    if arguments is None:
        # The process is ours. Collecting garbage during imports and at exit took a tenth of a small run.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
        start_blas_with_one_thread()
    try:
        with _terminable(), _printing_warnings():
            return group.main(arguments, prog_name="classy", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return _BAD_INPUT
    except (click.Abort, Cancelled, KeyboardInterrupt):
        click.echo("Interrupted. No partial file was left.", err=True)
        return _INTERRUPTED
    except ClassyError as error:
        click.echo(f"Error: {error}", err=True)
        return _BAD_INPUT
    except OSError as error:
        if error.filename is None:
            raise
        click.echo(
            f"Error: {error.filename}: {error.strerror}. Check the path and its permissions.", err=True
        )
        return _BAD_INPUT
    except MemoryError:
        click.echo("Error: Memory ran out. Choose fewer bands, a smaller area or a smaller sample.", err=True)
        return 1


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Print at once what the core logs as a warning in the middle of a task."""
    logger, handler = logging.getLogger("classy_core"), logging.StreamHandler()
    handler.setLevel(logging.WARNING)
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def _terminable() -> Iterator[None]:
    """Let SIGTERM clean up as Ctrl-C does, and let any file name be printed."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
