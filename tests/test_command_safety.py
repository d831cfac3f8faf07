# SPDX-License-Identifier: GPL-3.0-or-later
"""What all commands share: no file is destroyed, pipes work, one signal is enough."""

import contextlib
import fcntl
import json
import logging
import os
import pty
import resource
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import cli
from gnuradio.otfs.common.claims import claimed
from gnuradio.otfs.link.transfer import Piece
from support.command import wait_until

DATA = np.random.default_rng(0).bytes(100_000)
LINK = otfs.Link()
BER = "ber --delay-bins 64 --guard-len 12 --snr 4 --workers 1 --quiet"
HOSTILE = "a\x1b]0;title\x07\nb\x9b\u202e"
ESCAPED = r"a\x1b]0;title\x07\nb\x9b\u202e"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(DATA)
    return tmp_path


@pytest.fixture
def run(capfdbinary):
    """The command in this process, which saves its start-up."""

    def run(words, *more, status=0):
        try:
            found = cli.main([*words.split(), *more])
        except SystemExit as leaving:
            found = leaving.code
        out, log = capfdbinary.readouterr()
        assert found == status, log
        return out, log.decode()

    return run


@pytest.fixture
def start():
    with contextlib.ExitStack() as started:

        def start(words, **options):
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
            process = started.enter_context(subprocess.Popen(["gr_otfs", *words.split()], **pipes))
            started.callback(process.kill)
            return process

        yield start


def record(pieces, name="air.cf32"):
    otfs.transmit(LINK, [piece.pack() for piece in pieces]).tofile(name)


def pieces(*numbers, size=4000):
    return [Piece(False, 1, size, 800 * n, DATA[800 * n :][:800]) for n in numbers]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.exists()}


def unread(pipe):
    return struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))[0]


@pytest.mark.parametrize(
    "words",
    [
        "loopback --in in --out in",
        "loopback --in in --out soft",
        "loopback --in soft --out hard",
        "loopback --in in --plot hard.png",
        "loopback --in - --out in",
        "loopback --in in --out /dev/fd/{appending}",
        "loopback --out new.png --plot ./new.png",
        "loopback --out new.png --plot dangling.png",
        "loopback --out - --plot /dev/stdout",
        "tx --in /dev/stdin --iq hard",
        "tx --in a.sigmf-data --iq a.sigmf-meta",
        "rx --iq a.sigmf-meta --out a.sigmf-data",
        "rx --iq a.sigmf-data --out a.sigmf-meta",
        "rx --iq - --out soft",
        "ber s.yaml --out s.csv",
        "ber s.yaml --out new.png dangling.png",
    ],
)
def test_an_output_that_is_an_input_or_another_output_is_refused(words, run, folder):
    run("tx --in /dev/null --iq a.sigmf-meta")
    (folder / "s.yaml").write_text("frames: 1")
    for link, target in {"soft": "in", "s.csv": "s.yaml", "dangling.png": "new.png"}.items():
        os.symlink(target, link)
    os.link("in", "hard")
    os.link("in", "hard.png")
    before, stdin = contents(folder), os.dup(0)
    with open("in", "rb") as reading, open("in", "ab") as appending:
        os.dup2(reading.fileno(), 0)
        try:
            log = run(words.format(appending=appending.fileno()), status=2)[1]
        finally:
            os.dup2(stdin, 0)
            os.close(stdin)
    assert "both the input and the output" in log or "are one file" in log
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/proc/self/fd/1", "link"])
def test_every_output_can_be_standard_output(name, run):
    os.symlink("/dev/stdout", "link")
    out, log = run("loopback --in in --json --out", name)
    assert (out, json.loads(log)["bit_errors"]) == (DATA, 0)
    with open("air.cf32", "wb") as file:
        file.write(run("tx --in in --mcs 64qam-2/3 --iq", name)[0])
    assert run("rx --iq air.cf32 --out", name)[0] == DATA
    assert json.loads(run(f"{BER} --frames 2 --out", name)[0])["points"][0]["frames"] == 2


def test_pictures_and_tables_can_too(run):
    assert run("loopback --frames 1 --plot -")[0].startswith(b"\x89PNG")
    assert run(f"{BER} --frames 1 --out - --out-format CSV")[0].startswith(b"waveform,mcs,")


def test_a_pipeline_of_commands():
    line = "cat in | gr_otfs tx --in - --iq /dev/stdout | gr_otfs rx --iq /dev/stdin --out - "
    line += "| gr_otfs loopback --in - --out -"
    assert subprocess.run(line, shell=True, capture_output=True).stdout == DATA


def test_settings_and_results_may_come_from_a_pipe(run, folder):
    def piped(text, options):
        reading, writing = os.pipe()
        os.write(writing, text)
        os.close(writing)
        with open(reading):
            return run(f"ber /dev/fd/{reading} --workers 1 --out - {options}")[0]

    first = piped(b"delay_bins: 64\nguard_len: 12\nsnr: 4\nframes: 2", "")
    assert json.loads(piped(first, "--frames 5"))["points"][0]["frames"] == 5
    assert list(contents(folder)) == ["in"]


def test_a_pipe_gets_the_pieces_in_order_with_zeros_for_gaps(run):
    record(pieces(1, 0, 3))
    out, log = run("rx --iq air.cf32 --out -", status=1)
    assert out == DATA[:1600] + bytes(800) + DATA[2400:3200]
    assert "1600 to 2399" in log and "it got 3200 bytes" in log


def test_only_a_complete_file_replaces_an_earlier_one(run, folder):
    (folder / "out.bin").write_bytes(b"earlier")
    record(pieces(0, 1))
    for name in ("out.partial.bin", "out.partial-2.bin"):
        assert json.loads(run("rx --iq air.cf32 --out out.bin --json", status=1)[0])["out"] == name
        assert (folder / name).read_bytes() == DATA[:1600] + bytes(2400)
    assert (folder / "out.bin").read_bytes() == b"earlier"
    record(pieces(0, 1, 2, 3, 4))
    run("rx --iq air.cf32 --out out.bin")
    assert (folder / "out.bin").read_bytes() == DATA[:4000]


@pytest.mark.parametrize(
    ("words", "kept"),
    [
        ("rx --iq air.cf32 --out out.csv", {"out.partial.csv": DATA[:300]}),
        ("loopback --in in --out out.csv", {}),
        ("tx --in in --iq out.cf32", {}),
        (f"{BER} --frames 1 --out out.csv", {}),
    ],
)
def test_a_full_disk_spares_the_earlier_output(words, kept, run, folder):
    record([Piece(False, 1, 600, start, DATA[start:][:200]) for start in (0, 200, 400)])
    name = words.split()[-1]
    (folder / name).write_bytes(b"earlier")
    before, limits = contents(folder), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))
    try:
        log = run(words, status=2)[1]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert all(text in log for text in (name, "File too large", *kept))
    assert contents(folder) == before | kept


@pytest.mark.parametrize(
    "claim", [Piece(False, 2, 2**44, 0, b"hello"), Piece(False, 2, None, 2**44 - 5, b"hello")]
)
def test_a_file_that_the_disk_cannot_hold_is_passed_over(claim, run, folder):
    record([claim])
    assert b"17.59 TB was passed over" in run("rx --iq air.cf32 --out out", status=1)[0]
    assert sorted(contents(folder)) == ["air.cf32", "in"]
    record([claim, *pieces(0, size=800)])
    run("rx --iq air.cf32 --out out")
    assert (folder / "out").read_bytes() == DATA[:800]


@pytest.mark.parametrize(
    "words", [f"{BER} --out", "loopback --out", "tx --in in --iq", "rx --iq in --out"]
)
def test_an_output_that_another_run_is_writing_is_refused(words, run):
    os.symlink("r.json", "link.json")
    with claimed(["r.json"]):
        assert "another run" in run(words, "link.json", status=2)[1]


def test_a_second_sweep_is_refused_until_the_first_has_ended(start, run, folder):
    first = start(f"{BER} --frames 1G --workers 2 --out r.json")
    wait_until((folder / "r.json").exists)
    for words in ("ber r.json", f"{BER} --frames 1G --out r.json"):
        assert "another run" in run(words, status=2)[1]
    first.send_signal(signal.SIGHUP)
    assert first.wait(60) == 1 and b"run the same command" in first.stderr.read()
    run("ber r.json --frames 1")
    assert sorted(contents(folder)) == ["in", "r.json"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_on_a_stalled_input_keeps_what_came(number, start, folder):
    record(pieces(*range(10), size=9000))
    terminal, slave = pty.openpty()
    process = start("rx --iq - --out out", stdout=slave, stderr=slave)
    os.close(slave)
    process.stdin.write((folder / "air.cf32").read_bytes() + bytes(2**22))
    process.stdin.flush()
    wait_until(lambda: any(path.stat().st_size for path in folder.glob(".*")))
    os.close(terminal)  # so that nothing can be printed any more
    process.send_signal(number)
    process.send_signal(signal.SIGHUP)  # as from the shell and then the kernel
    assert process.wait(60) == 1
    assert (folder / "out").read_bytes().startswith(DATA[:800])
    assert sorted(contents(folder)) == ["air.cf32", "in", "out"]


@pytest.mark.parametrize(
    "words", ["tx --in in --iq -", "loopback --in in --out -", "rx --iq air.cf32 --out -"]
)
def test_a_signal_ends_a_stalled_output(words, start):
    record(pieces(*range(12), size=9600))
    reading, writing = os.pipe()
    fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)
    with open(reading) as pipe, open(writing):
        process = start(words, stdout=writing)
        wait_until(lambda: unread(pipe))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
    assert b"interrupted" in (log := process.stderr.read()) and b"Traceback" not in log


def test_a_signal_ends_a_flowgraph_whose_input_has_stalled(start, folder):
    process = start("loopback --in - --out out")
    process.stdin.write(DATA)
    process.stdin.flush()
    wait_until(lambda: not unread(process.stdin))
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 1 and process.stderr.read() == b"gr_otfs loopback: interrupted\n"
    assert list(contents(folder)) == ["in"]


def test_a_signal_that_another_thread_gets_still_ends_a_read():
    code = """if True:
        import os, signal, sys, threading, time, types
        sys.modules["common"] = types.ModuleType("common")
        sys.modules["common"].__path__ = [sys.argv[1]]
        from common import interrupts
        def later():
            time.sleep(0.2)
            signal.pthread_kill(threading.get_ident(), signal.SIGTERM)
        try:
            with interrupts.handled():
                threading.Thread(target=later).start()
                os.read(os.pipe()[0], 1)
        except KeyboardInterrupt:
            sys.exit(7)
    """
    command = [sys.executable, "-c", code, f"{otfs.__path__[0]}/common"]
    assert subprocess.run(command, timeout=60).returncode == 7


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_during_the_imports(number, start):
    process = start("rx --iq - --out out --json")
    wait_until(lambda: "numpy" in Path(f"/proc/{process.pid}/maps").read_text())
    process.send_signal(number)
    out, log = process.communicate(timeout=60)
    assert (process.returncode, json.loads(out)) == (1, {"error": "interrupted"})
    assert b"Traceback" not in log


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("loopback --frames 1", 0),
        ("loopback --in in --out -", 1),
        ("tx --in in --iq - --repeat 0", 1),
        ("rx --iq air.cf32 --out -", 1),
        (f"{BER} --frames 1 --out -", 1),
        ("bench --help", 0),
    ],
)
def test_a_closed_pipe_is_no_crash(words, status, run):
    record(pieces(0, size=800))
    (reading, writing), stdout = os.pipe(), os.dup(1)
    os.close(reading)
    os.dup2(writing, 1)
    try:
        log = run(words, status=status)[1]
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)
        os.close(writing)
    assert ("has closed it" in log) == bool(status) and log.count("\n") == status


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("loopback --frames 1 --out {}", 0),
        ("loopback --in {}", 2),
        ("loopback {}", 2),
        ("tx --in in --freq 2.45G --usrp {}", 2),
        ("rx --iq air.cf32 --out {}", 0),
        ("rx --out out --iq {}", 2),
        ("ber {}", 2),
        (BER + " --frames 1 --out {}.csv", 0),
    ],
)
def test_names_reach_the_terminal_escaped(words, status, run):
    record(pieces(0, size=800))
    *words, last = words.split()
    out, log = run(" ".join(words), last.format(HOSTILE), status=status)
    text = out.decode() + log
    assert ESCAPED in text and text.replace("\n", "").isprintable()


def test_received_text_and_log_messages_do_too(run, caplog):
    record([Piece(False, 1, 9, 0, b"hi\x1b[2J\xff!\n")])
    terminal, slave = pty.openpty()
    with open(terminal), open(slave):
        run(f"rx --iq air.cf32 --out /dev/fd/{slave}")
        assert os.read(terminal, 100).rstrip() == rb"hi\x1b[2J\xff!"
        assert "is a terminal" in run(f"tx --in in --iq /dev/fd/{slave}", status=2)[1]
    logging.getLogger("gnuradio.otfs").warning("from %s", HOSTILE)
    assert caplog.messages == [f"from {ESCAPED}"]
