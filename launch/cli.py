"""The `launch` command: it finds the subcommand, and turns every failure into one line and an exit status."""

import importlib.util
import os
import signal
import sys
import warnings
from typing import NoReturn

import click

from launch.terminal import say
from launch.threads import ONE_THREAD
from protocol.errors import InputError, InputWarning, RunError, reason

_INTERRUPTED = 130
# Each is the function `command` of the module with its name in launch.commands.
_COMMANDS = (
    "all",
    "compare",
    "design",
    "replay",
    "paper",
    "sweep",
    "scenario",
    "plant",
    "leader",
    "follower",
    "keys",
    *(["export"] if importlib.util.find_spec("launch.commands.export") else []),
)


class _Commands(click.Group):
    """Imports only the command that is run, so that each process loads only its own code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return (
            importlib.import_module(f"launch.commands.{cmd_name}").command if cmd_name in _COMMANDS else None
        )

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # click would print a blank line first
            raise click.Abort from None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="icoco-lqg")
def launch() -> None:
    """A leader and a follower steer one linear system. Only the leader knows the target, and there is no
    link between them: the follower reads the target from the plant's motion.

    \b
    Start with:  launch all --scenario under
    Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.
    """


def main() -> NoReturn:
    os.environ.update(ONE_THREAD)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _show_warnings_once()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(_run())


def _run() -> int:
    try:
        return launch.main(prog_name="launch", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "launch"
        say("error", f"{error.format_message()} See: {where} --help")
        return InputError.exit_status
    except (InputError, RunError) as error:
        say("error", str(error))
        return error.exit_status
    except (KeyboardInterrupt, click.Abort):
        say("error", "interrupted; whatever was finished is kept")
        return _INTERRUPTED
    except MemoryError:
        say("error", "out of memory; shorten the horizon, or reduce the model")
        return RunError.exit_status
    except Exception as error:
        if os.environ.get("LAUNCH_TRACEBACK"):
            raise
        say("error", f"unexpected {type(error).__name__}: {reason(error)}; LAUNCH_TRACEBACK=1 shows where")
        return RunError.exit_status


def _show_warnings_once() -> None:
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say("warning", str(message))

    warnings.showwarning = show
    warnings.simplefilter("always", InputWarning)
