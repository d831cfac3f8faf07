# SPDX-License-Identifier: GPL-3.0-or-later
"""Where `gr_otfs rx` puts what arrives: a file that spares an earlier one, or a pipe."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator
from typing import BinaryIO

from ...common import interrupts
from ...common.draft import Draft, keep_as_partial
from ...common.errors import add_note
from ...common.streams import is_stream
from ...link.transfer import Collector

_COPY_BYTES = 2**16


class Destination(Collector):
    """A collector that knows where its bytes went (`name`), and what to tell the user (`notes`)."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        super().__init__(file)
        self.name = name
        self.notes: list[str] = []

    def finish(self) -> bool:
        self.notes += filter(None, [self.refusal])
        return super().finish()


class _FileOutput(Destination):
    """Only a complete file replaces an earlier one."""

    def __init__(self, draft: Draft, name: str) -> None:
        super().__init__(draft.file, name)
        self._draft, self._settled = draft, False

    def finish(self) -> bool:
        intact = super().finish()
        if self.started and self._draft.would_replace and not (self.complete and intact):
            self.notes.append(self.keep_partial())
        elif self.started:
            self._draft.commit()
        self._settled = True
        return intact

    def keep_partial(self) -> str:
        """Keep what has come under another name. Return a sentence that says so, if any has."""
        if self._settled or not self.started:
            return ""
        earlier = f", and the earlier {self.name} is unchanged" if self._draft.would_replace else ""
        self.name, self._settled = str(keep_as_partial([self._draft])[0]), True
        return f"the {self.received} bytes that arrived are in {self.name}{earlier}"


class _PipeOutput(Destination):
    """Gathers the pieces in a temporary file, and passes each byte on once all before it are there.

    A thread does that, so that a slow reader makes a radio lose nothing.
    """

    def __init__(self, spool: BinaryIO, pipe: BinaryIO) -> None:
        super().__init__(spool, pipe.name)
        self._pipe = pipe
        self._news = threading.Condition()
        self._due, self._ended = 0, False
        self._error: OSError | None = None
        self._thread = threading.Thread(target=self._pass_on, daemon=True)
        self._thread.start()

    def take(self, packet: bytes) -> None:
        if self._error:
            raise self._error
        super().take(packet)
        with self._news:
            self._due = self.unbroken
            self._news.notify()

    def finish(self) -> bool:
        intact = super().finish()
        self.end(self.extent)
        if self._error:
            raise self._error
        if self.started and not self.complete and self.extent != self.size:
            self.notes.append(f"a pipe gets no zeros for a missing end: it got {self.extent} bytes")
        return intact

    def end(self, size: int = 0) -> None:
        """Pass on what is due, or the first `size` bytes whatever their gaps, and stop."""
        with self._news:
            self._due, self._ended = max(size, self._due), True
            self._news.notify()
        self._thread.join()

    def _pass_on(self) -> None:
        sent = 0
        try:
            while True:
                with self._news:
                    while sent == self._due and not self._ended:
                        self._news.wait()
                    size = min(self._due - sent, _COPY_BYTES)
                if not size:
                    return
                sent += self._pipe.write(os.pread(self._file.fileno(), size, sent))
        except OSError as error:
            self._error = error


@contextlib.contextmanager
def open_output(name: str) -> Iterator[Destination]:
    """Call `finish` within the block. If it fails before that, the error names what was kept."""
    with contextlib.ExitStack() as ending:
        draft = Draft.opened(name)
        ending.callback(draft.discard)
        if is_stream(name):
            pipe = _PipeOutput(ending.enter_context(tempfile.TemporaryFile()), draft.file)
            ending.callback(pipe.end)
            yield pipe
            return
        output = _FileOutput(draft, name)
        try:
            yield output
        except BaseException as error:
            with interrupts.deferred():
                if kept := output.keep_partial():
                    add_note(error, kept[0].upper() + kept[1:])
            raise
