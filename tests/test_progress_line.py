# SPDX-License-Identifier: GPL-3.0-or-later
"""The line of progress, on a terminal and in a log."""

import fcntl
import os
import pty
import struct
import sys
import termios
import threading

import pytest
from gnuradio import otfs
from gnuradio.otfs.cli.status_line import StatusLine


def on_terminal(action, columns):
    """What `action` writes to a standard error that is a terminal."""
    master, slave = pty.openpty()
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    with open(master, "rb"), open(slave, "w") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", file)
        action()
        print("<end>", end="", file=file, flush=True)
        written = b""
        while not written.endswith(b"<end>"):
            written += os.read(master, 4096)
    return written.decode().removesuffix("<end>")


def screen(written):
    """The lines that stay visible."""
    lines = []
    for row in written.split("\n"):
        line = ""
        for text in row.split("\r"):
            line = text + line[len(text) :]
        lines.append(line.rstrip())
    return lines


def tick_when_due(line):
    line.start_t -= 60
    line.last_print_t -= 60
    line.tick()


@pytest.mark.parametrize(("columns", "width"), [(30, 29), (0, 79)])
def test_a_terminals_line_fits_stays_text_and_is_gone_afterwards(columns, width):
    def action():
        with StatusLine(lambda: "{n}\x1b[2J" + "x" * 200) as line:
            tick_when_due(line)

    written = on_terminal(action, columns)
    assert r"{n}\x1b[2J".ljust(width, "x") in written.split("\r")
    assert screen(written) == [""]


def test_a_log_gets_whole_lines_only_when_they_are_due(capsys):
    threads, texts = threading.active_count(), iter(["first", "second"])
    with StatusLine(lambda: next(texts)) as line:
        line.tick()
        assert capsys.readouterr() == ("", "")
        tick_when_due(line)
        line.tick()
        tick_when_due(line)
        assert threading.active_count() == threads
    assert capsys.readouterr() == ("", "first\nsecond\n")


def test_a_sweep_leaves_one_full_bar():
    written = on_terminal(lambda: otfs.simulate(snr=[10], frames=2, workers=1, progress=True), 100)
    line, after = screen(written)
    assert line.startswith("100% [=====") and "=] 1 of 1 points done, 2 frames" in line
    assert (len(line), after) == (99, "")
