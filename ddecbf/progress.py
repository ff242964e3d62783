"""Long work says how far it is, to whoever listens. By default no one does."""

import contextlib
import contextvars
import time
from collections.abc import Callable, Iterator
from typing import Any

Listener = Callable[[str, float], None]

# Work that ends sooner than this shows no bar.
_QUIET_SECONDS = 1.0

_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("listener", default=None)


def report(label: str, share: float) -> None:
    """Say that this share of the named work is done."""
    if listener := _listener.get():
        listener(label, share)


@contextlib.contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """With None, work that is part of a larger one keeps quiet."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def part_of(label: str, done: int, total: int) -> contextlib.AbstractContextManager[None]:
    """Work that is the next of `total` equal parts reports its share of the whole."""
    outer = _listener.get()
    return listening(outer and (lambda _, share: outer(label, (done + share) / total)))


@contextlib.contextmanager
def shown(wanted: bool = True) -> Iterator[None]:
    """Show the reports on standard error: as a bar on a terminal, and else as a line now and then."""
    if not wanted:
        yield
        return
    with contextlib.ExitStack() as stack, listening(_Display(stack).update):
        yield


class _Display:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.stack, self.bar = stack, None
        self.next_time = time.monotonic() + _QUIET_SECONDS

    def update(self, label: str, share: float) -> None:
        if time.monotonic() < self.next_time:
            return
        bar = self.bar = self.bar or self._started_bar()
        if bar.console.is_terminal:
            bar.update(bar.task_ids[0], description=label, completed=share)
        else:
            bar.console.print(f"{label}: {share:.0%}", highlight=False)
            self.next_time = time.monotonic() + 5 * _QUIET_SECONDS

    def _started_bar(self) -> Any:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        bar = Progress(
            "{task.description}",
            BarColumn(),
            TaskProgressColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task("", total=1)
        return self.stack.enter_context(bar) if bar.console.is_terminal else bar
