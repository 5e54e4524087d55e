"""What commands print. Users' text stays text: no markup and no escape codes get through."""

import io
import json
import logging
import shutil
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, TextIO, TypeVar, cast

import typer

from ivstation.formatting import block, plain_lines
from ivstation.formatting import plain as plain

if TYPE_CHECKING:
    from ivstation.curve import Entry

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

Item = TypeVar("Item")

QUIET_S = 1.0  # Work that is over by then shows no progress.
_LOG_PATIENCE = 5  # A log waits this many times as long for its first line, and for each next one.
_REDRAW_S = 0.2

_json_printed = False
_status: "_Status | None" = None

MAX_REPEATS = 20  # A warning that more curves share, as in a log of a day, is printed once.


class LogFormatter(logging.Formatter):
    """Keeps a message on one line, and escape codes out of it and out of its traceback."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return plain(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        return plain_lines(super().format(record))


def start() -> None:
    """Begin a command. A terminal that lacks a character gets its escape, not a crash."""
    global _json_printed
    _json_printed = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if logging.lastResort:  # it prints the warnings of every logger without a handler
        logging.lastResort.setFormatter(LogFormatter())


def print_json(document: Mapping[str, Any]) -> None:
    """Print the one JSON object of a `--json` run."""
    global _json_printed
    print(json.dumps(document, allow_nan=False))
    _json_printed = True


def json_was_printed() -> bool:
    """Whether this command has already printed its JSON object."""
    return _json_printed


def print_error(message: str) -> None:
    """Print an error to standard error."""
    print("Error:", plain_lines(message), file=sys.stderr)


def print_warning(message: str) -> None:
    """Print a warning to standard error."""
    print("Warning:", plain(message), file=sys.stderr)


def print_warnings(entries: "Iterable[Entry]", max_repeats: int = MAX_REPEATS) -> None:
    """Print what the reader had to assume. A warning that more curves share is printed once."""
    from ivstation.curve import readable  # and NumPy with it, which `--help` does without

    warned = [(curve.name, text) for curve in readable(entries) for text in curve.warnings]
    counts = Counter(text for _, text in warned)
    for name, text in warned:
        if counts[text] > max_repeats:
            print_warning(f"{name} and {counts.pop(text) - 1} more: {text}")
        elif counts[text]:
            print_warning(f"{name}: {text}")


@dataclass(eq=False)
class _Stage:
    """One piece of work, with a count if its length is known."""

    what: str
    total: int | None = None
    done: int = 0
    started_s: float = field(default_factory=time.monotonic)

    def text(self, now_s: float) -> str:
        spent_s = now_s - self.started_s
        if self.total is None:
            return f"{self.what}, {_roughly(spent_s)} so far"
        count = f"{self.done}/{self.total} {self.what}"
        if not 0 < self.done < self.total:
            return f"{count}, {_roughly(spent_s)} so far"
        return f"{count}, about {_roughly(spent_s * (self.total - self.done) / self.done)} left"


def _roughly(time_s: float) -> str:
    return f"{time_s / 60:.0f} min" if time_s > 100 else f"{max(time_s, 1):.0f} s"


class _Status:
    """The newest stage, on standard error: redrawn in place on a terminal, and else as lines."""

    def __init__(self) -> None:
        self.stages: list[_Stage] = []
        self._stream, self._terminal = sys.stderr, sys.stderr.isatty()
        self._quiet_s = QUIET_S if self._terminal else QUIET_S * _LOG_PATIENCE
        self._every_s = _REDRAW_S if self._terminal else self._quiet_s
        self._due_s = time.monotonic() + self._quiet_s
        self._drawn, self._mid_line, self._asking = "", False, False
        self._lock = threading.RLock()

    @contextmanager
    def running(self) -> Iterator["_Status"]:
        """Keep the clock moving while no count does, and make way for all that is printed."""
        over = threading.Event()

        def tick() -> None:
            while not over.wait(_REDRAW_S):
                self.draw()

        ticker = threading.Thread(target=tick, daemon=True)
        with ExitStack() as stack:
            if self._terminal:
                stack.enter_context(redirect_stdout(cast(TextIO, _Shared(sys.stdout, self))))
                stack.enter_context(redirect_stderr(cast(TextIO, _Shared(sys.stderr, self))))
            ticker.start()
            try:
                yield self
            finally:
                over.set()
                ticker.join()
                self._erase()

    def draw(self) -> None:
        with self._lock:
            now_s, newest = time.monotonic(), self.stages[-1:]
            if now_s < self._due_s or self._mid_line or self._asking or not newest:
                return
            self._due_s, text = now_s + self._every_s, plain(newest[0].text(now_s))
            if not self._terminal:
                self._send(text + "\n")
                return
            text = text[: shutil.get_terminal_size().columns - 1]  # a wrapped line would stay
            if text != self._drawn:
                self._replace(text)

    def write(self, stream: TextIO, text: str) -> int:
        """Write other text, with the status out of its way."""
        with self._lock:
            self._erase()
            if text:
                self._mid_line = not text.endswith("\n")
            return stream.write(text)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._asking = True
        try:
            yield
        finally:  # The user's Enter has ended the line.
            self._due_s = time.monotonic() + self._quiet_s
            self._asking = self._mid_line = False

    def _erase(self) -> None:
        if self._drawn:
            self._replace("")
            self._due_s = time.monotonic()

    def _replace(self, text: str) -> None:
        self._send(f"\r{text:<{len(self._drawn)}}\r")
        self._drawn = text

    def _send(self, text: str) -> None:
        with suppress(OSError):  # A closed terminal is no reason to stop the work.
            print(text, end="", file=self._stream, flush=True)


class _Shared:
    """A stream that shares a terminal with the status."""

    def __init__(self, stream: TextIO, status: _Status) -> None:
        self._stream, self._status = stream, status

    def write(self, text: str) -> int:
        return self._status.write(self._stream, text)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


@contextmanager
def _shown(stage: _Stage) -> Iterator[_Status]:
    """Show a stage. One inside another takes its place for a while, with no new wait."""
    global _status
    outer = _status
    with nullcontext(outer) if outer else _Status().running() as status:
        _status = status
        status.stages.append(stage)
        try:
            yield status
        finally:
            status.stages.remove(stage)
            _status = outer if status.stages else None


@contextmanager
def progress(total: int, what: str = "curves fitted") -> Iterator[Callable[[int], None]]:
    """A function to call with the number done, which is shown with the time that is left."""
    stage = _Stage(what, total)
    with _shown(stage) as status:

        def show(done: int) -> None:
            stage.done = done
            if 0 < done < total:
                status.draw()

        yield show


def counted(items: Sequence[Item], what: str = "files read") -> Iterator[Item]:
    """The items, with the `progress` of the loop that takes them."""
    with progress(len(items), what) as show:
        for done, item in enumerate(items, 1):
            yield item
            show(done)


@contextmanager
def working(what: str) -> Iterator[None]:
    """Show the time spent on work whose length is not known beforehand."""
    with _shown(_Stage(what)) as status:
        status.draw()
        yield


def asking() -> AbstractContextManager[None]:
    """Show no progress while the user answers a question."""
    return _status.paused() if _status else nullcontext()


def print_block(title: str, rows: Iterable[Sequence[str]]) -> None:
    """Print a title over aligned labels and values. Nothing is cut to fit the terminal."""
    print(block(title, [(label, value) for label, value in rows]))
