"""Word of work that is under way.

Bars are shown only from the command line, only on a terminal, and only once work is slow.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_PATIENCE_SECONDS = 0.7


@dataclass
class _Task:
    description: str
    total: int | None
    done: int = 0

    def advance(self, steps: int = 1) -> None:
        self.done += steps


_tasks: ContextVar[list[_Task] | None] = ContextVar("tasks", default=None)
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def announce(message: str) -> None:
    """Say what cannot wait for the report. A Python caller gets it through `logging`."""
    import logging

    (_listener.get() or logging.getLogger("zipcli").warning)(message)


@contextmanager
def announcing_to(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Gives a function to call as each step is done."""
    task, tasks = _Task(description, total), _tasks.get()
    if tasks is None:
        tasks = []
    tasks.append(task)
    try:
        yield task.advance
    finally:
        tasks.pop()


@contextmanager
def shown_on_terminal() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    tasks: list[_Task] = []
    finished, token = threading.Event(), _tasks.set(tasks)
    painter = threading.Thread(target=_paint, args=(tasks, finished), daemon=True)
    painter.start()
    try:
        yield
    finally:
        finished.set()
        painter.join()
        _tasks.reset(token)


def _paint(tasks: list[_Task], finished: threading.Event) -> None:
    if finished.wait(_PATIENCE_SECONDS):
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    shown: tuple[_Task, Any] | None = None
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        while not finished.wait(0.1):
            # The outermost task that can count its steps says the most.
            for task in ([task for task in tasks if task.total] or tasks[::-1])[:1]:
                if shown is None or shown[0] is not task:
                    if shown:
                        bar.remove_task(shown[1])
                    shown = task, bar.add_task(task.description, total=task.total)
                bar.update(shown[1], completed=task.done)
