"""Set the demo up, and take it down again however it ends."""

import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.background import EDGEPLACE, Background
from edgeplace_lab.sandbox.client import Sandbox
from edgeplace_lab.sandbox.demo.claims import BusyMachineError, UnmetClaimError
from edgeplace_lab.sandbox.demo.screen import Screen
from edgeplace_lab.sandbox.demo.story import EXAMPLE, RATE_WINDOW, SHOWN_AS, Story
from edgeplace_lab.sandbox.processes import require_linux

_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_KEEPING_ONE = f"""\
edgeplace sandbox up --empty    # prints a KUBECONFIG to export, and the Prometheus URL
kubectl apply -f {SHOWN_AS}
edgeplace run --webhook 127.0.0.1:9443 --prometheus-url URL &
edgeplace sandbox load scan harbour=48 ridge=10 valley=10 --for 2m
edgeplace sandbox down"""


def run() -> int:
    """Returns the exit status: 1 if a claim did not hold, and 128 plus its number after a signal.

    A busy machine is no fault of the operator's, so that gives 0.
    """
    require_linux()
    screen = Screen()
    try:
        with _cleaning_up() as stack:
            _perform(screen, stack)
    except _Interrupted as ending:
        screen.heading("Interrupted. Everything that the demo started has ended, and its files are gone")
        return 128 + ending.number
    except UnmetClaimError as error:
        screen.heading("The demo failed")
        screen.verbatim(str(error), "red")
        return 1
    except BusyMachineError as error:
        screen.heading("This machine was too busy to measure on")
        screen.say(
            f"{error} So the timings above show neither a gain nor a fault. "
            "Run the demo again when less else is running.",
            "yellow",
        )
    screen.heading("Done. Everything that the demo started has ended, and its files are gone")
    screen.say("To keep a sandbox running and try this yourself (after `. .venv/bin/activate` in a clone):")
    screen.verbatim(_KEEPING_ONE, "cyan")
    return 0


def _perform(screen: Screen, stack: ExitStack) -> None:
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgeplace-demo-")))
    build = stack.enter_context(Background(["sandbox", "build"], scratch / "build.log"))
    _show_plan(screen)

    screen.heading("A private cluster, as local processes")
    _follow(build, screen)
    screen.say(
        "etcd, the API server, the scheduler, the controllers, Prometheus and Envoy are the real programs. "
        "Kubelets, pods and istiod are stand-ins: a pod queues its requests, and waits instead of computing."
    )
    sandbox = stack.enter_context(Sandbox.start(scratch / "sandbox", empty=True))
    arguments = ["run", "--webhook", f"127.0.0.1:{_free_port()}"]
    arguments += ["--prometheus-url", sandbox.prometheus, "--rate-window", f"{RATE_WINDOW}s"]
    arguments += ["--no-leader-elect"]  # The story pauses it for longer than a Lease would last.
    screen.command(f"edgeplace {' '.join(arguments)} &")
    # The user's own settings, such as a namespace to keep to, are meant for another cluster.
    environment = {name: value for name, value in sandbox.environment.items() if not _is_setting(name)}
    environment |= {"no_proxy": "127.0.0.1"}
    operator = Background([*arguments, "--log-format=text"], scratch / "operator.log", environment)
    stack.callback(operator.kill)
    Story(sandbox, operator, screen).tell()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return int(taken.getsockname()[1])


def _is_setting(variable: str) -> bool:
    return variable.startswith("EDGEPLACE_")


def _show_plan(screen: Screen) -> None:
    screen.heading("The plan, which needs no cluster")
    screen.say(
        "Gates at harbour, ridge and valley send tickets to `scan`, which sometimes calls "
        "`ledger`. Each site has a slow node and a fast one, which look the same to the scheduler."
    )
    screen.command(f"edgeplace plan -f {SHOWN_AS}")
    plan = subprocess.run(
        [*EDGEPLACE, "plan", "-f", EXAMPLE],
        env={name: value for name, value in os.environ.items() if not _is_setting(name)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    if plan.returncode:
        raise UnmetClaimError(f"`edgeplace plan` failed:\n{plan.stderr}")
    screen.verbatim(plan.stdout)


def _follow(build: Background, screen: Screen) -> None:
    """Pass on the build's progress until it ends. With everything cached, there is none."""
    with build.log_path.open(errors="replace") as log:
        while build.running:
            screen.verbatim(log.read(), "dim")
            time.sleep(0.2)
        screen.verbatim(log.read(), "dim")
    if build.process.returncode:
        raise UnavailableError("the sandbox's programs could not be built, for the reason above")


class _Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def _cleaning_up() -> Iterator[ExitStack]:
    """The first signal ends the block. No signal interrupts the cleaning up."""
    ending = False

    def interrupt(number: int, _: object) -> None:
        nonlocal ending
        if not ending:
            ending = True
            raise _Interrupted(number)

    with ExitStack() as stack:
        for number in _ENDINGS:
            if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        try:
            yield stack
        finally:
            ending = True
