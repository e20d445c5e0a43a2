"""The application and its exit statuses. Each command imports what it needs, so help is quick."""

import atexit
import codecs
import errno
import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from instruments.errors import InstrumentError
from labctl.bench import interrupts
from labctl.cli.spelling import in_ascii
from labctl.errors import InputError
from labctl.version import __version__

FAILED_VERIFICATION, BAD_INPUT, INSTRUMENT_FAULT, INTERRUPTED = 1, 2, 3, 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_OUT_OF_MEMORY = (
    "this job needs more memory than the computer has free. Use fewer frequencies, poses "
    "or layers, or close other programs. Every finished file is kept."
)
# A full disk, or a closed pipe or terminal. Windows reports a closed pipe as EINVAL.
_OF_LOST_OUTPUT = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE, errno.EIO}
if sys.platform == "win32":
    _OF_LOST_OUTPUT.add(errno.EINVAL)
_OUTPUT_ADVICE = "free some space, or send it elsewhere. Every finished file is kept."
# Besides Ctrl-C: a kill, a closed terminal, and Ctrl-Break on Windows.
_ENDINGS = [getattr(signal, x) for x in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, x)]

_ORDER = ("init", "extract", "check", "run", "console", "zero", "sim", "fit", "predict", "design")


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        """List them in the order in which a new user needs them."""
        return list(dict.fromkeys([*_ORDER, *super().list_commands(ctx)]))


app = typer.Typer(
    cls=_Commands,
    add_completion=True,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"labctl {__version__}")
        raise typer.Exit


@app.callback()
def _labctl(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Measure a slab on a free-space microwave bench, and extract its material parameters.

    Try it on simulated instruments: labctl run --out demo

    labctl init writes the example files that each command's help names.
    """


@contextmanager
def exit_status() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        _end(str(error), BAD_INPUT)
    except InstrumentError as error:
        _end(str(error), INSTRUMENT_FAULT)
    except OSError as error:
        if error.filename is not None:
            _end(f"{error.filename}: cannot be used ({error.strerror})", BAD_INPUT)
        if error.errno not in _OF_LOST_OUTPUT:
            raise
        _end(f"the output cannot be written ({error.strerror}); {_OUTPUT_ADVICE}", BAD_INPUT)
    except MemoryError:
        _end(_OUT_OF_MEMORY, BAD_INPUT)
    except KeyboardInterrupt:
        _end("interrupted; every finished file is kept", INTERRUPTED)


def _end(message: str, status: int) -> NoReturn:
    with suppress(OSError):  # the terminal may have gone
        typer.echo(f"labctl: {message}", err=True)
    sys.exit(status)


def _drop_unwritable_output() -> None:
    """Spare Python's last flush a fault, for which it would change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def keep_readable(stream: io.TextIOWrapper) -> None:
    """Spell out the symbols that a stream's code page lacks, as that of a log on Windows does.

    The code page stays, since a script that reads the output expects it.
    """
    codecs.register_error("labctl-spell", _spelt)
    stream.reconfigure(errors="labctl-spell")


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(in_ascii, error.object[error.start : error.end])), error.end


def collect_seldom() -> None:
    """Spare the garbage collector's searches, which take a third of a short job.

    Imports make many objects and no garbage, and at the end the system takes the memory back.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _prepare_process() -> None:
    # The matrices are small, so BLAS threads cost more than they give. Set before numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            keep_readable(stream)
    interrupts.listen([signal.SIGINT, *_ENDINGS])  # so that the axes are stopped


def main() -> None:
    try:
        _prepare_process()
        try:
            app(prog_name="labctl")
        except OSError:  # help and the version are printed outside any command
            with exit_status():
                raise
    except KeyboardInterrupt:  # before a command's own work, or after it
        sys.exit(INTERRUPTED)
    except Exception:
        if not interrupts.was_interrupted():
            raise
        sys.exit(INTERRUPTED)  # a library has turned the interrupt into an error of its own
    finally:
        _drop_unwritable_output()
        for number in (signal.SIGINT, *_ENDINGS):
            signal.signal(number, signal.SIG_IGN)  # all is done, and only a traceback could come
