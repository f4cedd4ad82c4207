"""The `towerbench` program: finds the command, and turns errors and signals into exit codes."""

import contextlib
import importlib
import os
import sys
import traceback
from typing import Annotated, NoReturn

import typer

from towerbench.base.errors import Interrupted, TowerbenchError
from towerbench.base.signals import interruptible
from towerbench.base.version import __version__
from towerbench.cli.output import finish, print_json, say, show_log

# In the order of --help. Each is a module of this package with a function `command`.
COMMANDS = ("demo", "init", "size", "check", "backtest", "replay", "calibrate", "report",
            "emulate", "probe", "profiles", "monitor", "status", "age")  # fmt: skip


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"towerbench {__version__}")
        finish(0)


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Size a remote telecom site, prove the design over Modbus, and watch its battery age.

    \b
    Examples:
      towerbench demo
      towerbench init hilltop
      towerbench size hilltop/site.toml --out design
      towerbench replay design/design.json --out run

    Exit codes: 0 passed; 1 a check failed or no design is feasible; 2 bad input; 3 the bench or a
    link broke, so nothing was judged; 128 + the signal when interrupted.
    """


def build_app(arguments: list[str]) -> typer.Typer:
    """Load only the command that is named, or all of them for the list in --help."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    named = [word for word in arguments[:1] if word in COMMANDS]
    for name in named or COMMANDS:
        command = importlib.import_module(f"towerbench.cli.{name}").command
        # Left to itself, Typer cuts a summary short to fit one line of the list.
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def _fail(message: str, exit_code: int, verdict: str = "error") -> NoReturn:
    with contextlib.suppress(OSError):  # After SIGHUP there may be no terminal.
        say(message, style="red", err=True)
        if "--json" in sys.argv:
            print_json({"verdict": verdict, "error": message.removeprefix("error: ")})
    sys.exit(exit_code)


def main() -> None:
    # Our own threads and processes fill the cores, and idle BLAS pools only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    show_log()
    try:
        with interruptible():
            build_app(sys.argv[1:])(prog_name="towerbench")
    except Interrupted as stop:
        _fail("interrupted", stop.exit_code, "aborted")
    except TowerbenchError as error:
        _fail(f"error: {error}", error.exit_code)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"error: {where}{error.strerror or error}", 2 if error.filename else 3)
    except Exception as error:
        # Python's own exit code, 1, would read as a judged failure.
        traceback.print_exc()
        _fail(f"error: a fault in Towerbench itself ({type(error).__name__}); please report it", 3)
