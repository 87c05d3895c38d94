"""Messages and the progress bar, all on standard error."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from cyclopts import CycloptsError

from .._core import checks
from .._core.jit import on_compile
from .._core.notes import EXPECTED, Caution, Note, Remedy, bug_report
from .._core.types import Progress

#: The time left is estimated from this many seconds of progress.
_ESTIMATE_SECONDS = 300
#: Whether errors come with their tracebacks.
debug = False


def say(text: str) -> None:
    """Print one line."""
    print(printable(" ".join(text.split())), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def words(text: str) -> str:
    """Word a note for the shell."""
    return Note(text).worded(Remedy.for_shell)


def note(text: str) -> None:
    """Print something that was assumed, or that the user should know."""
    say(f"{'warning' if isinstance(text, Caution) else 'note'}: {words(text)}")


def error(cause: BaseException, subject: object = "") -> None:
    """Print an error as one line, which names `subject` if the message does not."""
    text = words(Note.of(cause))
    if debug:
        traceback.print_exception(cause)
    if isinstance(cause, MemoryError):
        text = "out of memory; set a lower limit with --memory"
    elif isinstance(cause, OSError) and cause.strerror:
        text = f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
    elif not isinstance(cause, (*EXPECTED, CycloptsError)):
        text = bug_report(cause) + ("" if debug else "; add --debug for the traceback to report")
    say(f"error: {text}" if str(subject) in text else f"error: {subject}: {text}")


@contextmanager
def working(title: str, quiet: bool) -> Iterator[Progress]:
    """Yield a function for progress, which draws a bar with the time left on a terminal."""
    from .._runs.watch import Direct

    with ExitStack() as stack:
        stack.enter_context(checks.heard_by())  # a run's warnings are among its notes
        if not quiet:
            stack.enter_context(on_compile(lambda: note("compiling; later runs start at once")))
        if quiet or not sys.stderr.isatty():
            yield Direct(lambda done, total: None)
            return
        from rich import console, progress

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=console.Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
            speed_estimate_period=_ESTIMATE_SECONDS,
        )
        task = stack.enter_context(bar).add_task(title)
        shown = 0

        def show(done: int, total: int) -> None:
            nonlocal shown
            if done == shown:
                return
            if not shown:  # what a resumed run starts from says nothing of its speed
                bar.reset(task, completed=done, total=total)
            bar.update(task, completed=done)
            shown = done

        yield Direct(show)
