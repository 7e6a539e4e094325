"""Keeps a fault in one app, object or step from stopping the others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ParamSpec, Self, TypeVar

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Faults:
    report: Callable[[str, Exception], None] | None = None
    """With none, faults are raised: a command that prints a plan must not print part of one."""
    subject: str = "the cluster"

    def about(self, subject: str) -> Self:
        return replace(self, subject=subject)

    def attempt(
        self, step: Callable[Arguments, Result], *args: Arguments.args, **more: Arguments.kwargs
    ) -> Result | None:
        """None if the step raised."""
        try:
            return step(*args, **more)
        except Exception as error:
            if self.report is None:
                raise
            self.report(self.subject, error)
            return None
