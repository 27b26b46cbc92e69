"""The program: its commands, and what becomes of their errors and warnings."""

from __future__ import annotations

import importlib
import io
import pkgutil
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer
from typer.core import TyperGroup

from markovrel.cli import commands
from markovrel.cli.groups import expand_groups
from markovrel.cli.output import progress_on_terminal, tell, warnings_as_lines
from markovrel.errors import MarkovrelError
from markovrel.support.version import VERSION

_MISTAKE, _INTERRUPTED = 2, 130
_FIRST = ("list", "show", "solve", "draw")  # in the help, as a newcomer needs them

app = typer.Typer(
    help="Reliability and availability of systems that people operate and repair.",
    epilog="Try: markovrel solve standby",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def command(name: str | None = None) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a function a command. A parameter may be a group, such as ``ModelOptions``."""
    return lambda function: app.command(name)(expand_groups(function))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"markovrel {VERSION}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _assembled() -> TyperGroup:
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    group = typer.main.get_group(app)
    names = dict.fromkeys([*_FIRST, *sorted(group.commands)])
    group.commands = {name: group.commands[name] for name in names}
    return group


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any name prints in any locale
    try:
        with warnings_as_lines(), progress_on_terminal():
            _assembled().main(arguments, prog_name="markovrel")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            tell("interrupted")
        return int(stop.code or 0)
    except KeyboardInterrupt:
        tell("interrupted")
        return _INTERRUPTED
    except (MarkovrelError, OSError) as error:
        tell(f"error: {error}")
        return _MISTAKE
    except MemoryError:
        tell("error: out of memory; try a smaller model or fewer times")
        return _MISTAKE
    return 0
