"""The `edgeplace` command. Each subcommand is the `command` of its own module, imported when asked for."""

import importlib
import importlib.util
import io
import sys
from typing import Any

import click

from edgeplace.errors import InputError, UnavailableError

COMMANDS = (
    "run",
    "plan",
    "explain",
    "init",
    "doctor",
    "simulate",
    "reproduce",
    "train",
    "release",
    "manifests",
    "crds",
    "examples",
    "sandbox",
    "agent",
)
_IN_THE_LAB = ("reproduce", "sandbox")


def _is_installed(command: str) -> bool:
    return command not in _IN_THE_LAB or importlib.util.find_spec("edgeplace_lab") is not None


class _Failure(click.ClickException):
    exit_code = 2


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in COMMANDS if _is_installed(name)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        if not _is_installed(cmd_name):
            raise _Failure(f"the operator's image has no `{cmd_name}`. In a clone, run: pip install .")
        package = "edgeplace_lab.commands" if cmd_name in _IN_THE_LAB else __name__
        command: click.Command = importlib.import_module(f"{package}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.NoSuchCommand as error:
            if error.ctx is not ctx:
                raise
            # click suggests only the commands that are already loaded.
            raise click.NoSuchCommand(error.command_name, possibilities=COMMANDS, ctx=ctx) from None
        except (InputError, UnavailableError) as error:
            raise _Failure(str(error)) from None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="edgeplace")
def main() -> None:
    """Place services and route requests across edge sites, for latency and energy."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names are users' text, which the terminal's encoding may lack.
        sys.stdout.reconfigure(errors="backslashreplace")
