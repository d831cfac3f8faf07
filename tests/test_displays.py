# SPDX-License-Identifier: GPL-3.0-or-later
"""The Qt blocks, off screen, in running flowgraphs."""

import os
import subprocess
import sys
import time
import types

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs, pdu
from gnuradio.otfs import qt
from gnuradio.otfs.qt import display
from PyQt5 import QtCore, QtWidgets

LINK, GRID, RATE = otfs.Link(), otfs.Grid(128, 16, 20), 1.92e6
COUNTS = ("packets", "bytes", "frames", "not_detected", "header", "crc", "overrun", "overload")
STATUS = dict.fromkeys(COUNTS, 0) | {"level": "ok"}


@pytest.fixture(scope="module", autouse=True)
def application():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["test"])


def until(condition, drawing=True):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        if drawing:
            QtWidgets.QApplication.processEvents()
        time.sleep(0.01)


@pytest.fixture
def post():
    """Starts a display, and returns a function that sends it a message."""
    top = gr.top_block()

    def start(block, port):
        top.msg_connect(pdu.pdu_remove(pmt.PMT_T), "pdus", block, port)  # which stays silent
        top.start()
        block.widget.show()
        return lambda value: block.to_basic_block()._post(pmt.intern(port), pmt.to_pmt(value))

    yield start
    top.stop()
    top.wait()


def brightness(widget, delay_s, doppler_hz):
    return widget.grab().toImage().pixelColor(widget.place(delay_s, doppler_hz).toPoint()).red()


def test_the_module_imports_without_qt():
    code = "import sys; sys.modules['PyQt5'] = None; from gnuradio import otfs; otfs.receiver"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_display_without_an_application_says_so():
    code = "from gnuradio.otfs import qt; qt.link_panel()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs a QApplication" in done.stderr


def test_the_receivers_displays_show_the_channel_and_the_count():
    paths = otfs.Paths([1, 0.7], [0, 30], np.array([5000, 8000]) / LINK.sample_rate)
    samples = np.pad(otfs.transmit(LINK, [b"x"] * 3), 200)
    source = blocks.vector_source_c(otfs.apply_channel(samples, paths, LINK.noise_var(20), 0))
    receiver, chart, panel = otfs.receiver(LINK), qt.doppler_delay_map(LINK), qt.link_panel()
    top = gr.top_block()
    top.connect(source, receiver)
    top.msg_connect(receiver, "sounding", chart, "sounding")
    top.msg_connect(receiver, "status", panel, "status")
    chart.widget.resize(700, 500)
    chart.widget.show()
    panel.widget.show()
    top.run()
    until(lambda: chart.widget.picture and panel.widget.labels["packets"].text() == "3")

    first, echo = chart.widget.picture.paths
    assert (first.delay_s, echo.delay_s) == pytest.approx((0, 30 / LINK.sample_rate), abs=5e-9)
    assert echo.doppler_hz - first.doppler_hz == pytest.approx(3000, abs=40)
    assert brightness(chart.widget, *echo[:2]) > 230
    assert brightness(chart.widget, echo.delay_s, -echo.doppler_hz) < 100
    at_first, at_echo = chart.widget.place(*first[:2]), chart.widget.place(*echo[:2])
    assert at_echo.x() > at_first.x() and at_echo.y() < at_first.y()


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(("window", "streaks"), [("rect", True), ("hann", False)])
def test_the_frame_map_shows_what_a_window_does(window, streaks, plain):
    rng, bin_hz = np.random.default_rng(0), RATE / GRID.frame_len
    sent = np.exp(0.5j * np.pi * rng.integers(4, size=GRID.cells))
    paths = otfs.Paths([1], [7], [1.5 * bin_hz / RATE])
    samples = otfs.apply_channel(otfs.modulate(GRID, sent), paths, 0.01, 0)
    chart, top = qt.frame_map(GRID, RATE, window, plain_streams=plain), gr.top_block()
    for port, frame in enumerate((sent, otfs.demodulate(GRID, samples, window))):
        top.connect(blocks.vector_source_c(frame, False, 1 if plain else GRID.cells), (chart, port))
    chart.widget.show()
    top.run()
    until(lambda: chart.widget.picture)
    (path,) = chart.widget.picture.paths
    assert (path.delay_s * RATE, path.doppler_hz / bin_hz) == pytest.approx((7, 1.5), abs=0.02)
    assert (brightness(chart.widget, 7 / RATE, 5 * bin_hz) > 60) == streaks


def test_a_frame_that_cannot_be_drawn_is_counted():
    chart, top = qt.frame_map(GRID, RATE), gr.top_block()
    source = blocks.vector_source_c(np.full(GRID.cells, np.nan), False, GRID.cells)
    top.connect(source, (chart, 0))
    top.connect(source, (chart, 1))
    chart.widget.show()
    top.run()
    until(lambda: chart.counters["not_drawn"])


def test_the_panel_names_each_fault_and_notices_silence(post):
    panel = qt.link_panel()
    send, labels = post(panel, "status"), panel.widget.labels
    for change, verdict in [
        ({"level_dbfs": -np.inf}, "No frames"),
        ({"frames": 5, "packets": 5, "snr_db": 12.34, "mcs": "<b>x</b>"}, "Receiving"),
        ({"frames": 5, "packets": 5, "overrun": 2}, "The radio is losing"),
        ({"level": "clipping"}, "Clipping"),
        ({"frames": 1, "packets": 1, "snr_db": 12.34}, "Receiving"),
    ]:
        send(STATUS | change)
        until(lambda verdict=verdict: labels["verdict"].text().startswith(verdict))
    assert labels["snr_db"].text() == "12.3 dB"
    assert float(labels["packet_rate"].text().split()[0]) > 0
    until(lambda: labels["verdict"].text().startswith("No frames"))
    assert labels["packet_rate"].text() == "0.0 /s"


def test_malformed_status_is_counted_and_only_the_newest_is_drawn(post, caplog):
    panel, drawn = qt.link_panel(), []
    panel.draw = drawn.append
    send = post(panel, "status")
    changes = [{"crc": -1}, {"bytes": "many"}, {"level": 3}, {"snr_db": "high"}, {"evm": 1j}]
    for packets in range(200):
        send(STATUS | {"packets": packets})
    for message in [7, "text", {}, *(STATUS | change for change in changes)]:
        send(message)
    until(lambda: panel.counters["bad_messages"] == 8, drawing=False)
    until(lambda: drawn)
    assert [status.fields["packets"] for status in drawn] == [199]
    assert "ignored a message" in caplog.text


def test_malformed_soundings_are_counted_and_odd_ones_drawn(post):
    chart = qt.doppler_delay_map(LINK)
    send, size = post(chart, "sounding"), 17 * 36
    good = {"snapshots": np.zeros(size, np.complex64), "frequency_offset_hz": 0.0}
    changes = [
        {"snapshots": np.ones(5, np.complex64)},
        {"snapshots": np.full(size, np.nan, np.complex64)},
        {"snapshots": "text"},
        {"frequency_offset_hz": np.inf},
    ]
    for message in [7, STATUS, *(good | change for change in changes)]:
        send(message)
    until(lambda: chart.counters["bad_messages"] == 6)
    assert chart.widget.picture is None
    for value in (0, 1e-38, 3e38):
        chart.widget.maps[0].picture = None
        send(good | {"snapshots": np.complex64(value * (np.arange(size) % 36 == 5))})
        until(lambda: chart.widget.picture)
        assert bool(chart.widget.picture.paths) == bool(value)


def test_a_slow_drawing_is_followed_by_a_long_rest(post, monkeypatch):
    panel, clock = qt.link_panel(), iter([0.0, 0.5])
    monkeypatch.setattr(display.time, "thread_time", lambda: next(clock))
    post(panel, "status")(STATUS)
    until(lambda: panel.newest, drawing=False)
    panel._refresh()
    assert panel._timer.interval() == 10_000
    panel._timer.stop()


@pytest.fixture
def clock(monkeypatch):
    """The displays' clock, which only the test moves. It starts at 12:00:00."""
    clock = types.SimpleNamespace(now=0.0, thread_time=time.thread_time, strftime=time.strftime)
    clock.monotonic, clock.time = lambda: clock.now, lambda: 12 * 3600 + clock.now
    clock.localtime = time.gmtime
    for module in (display, sys.modules[qt.link_panel.__module__]):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.mark.parametrize("sample_clock", [1, 0.01, None])
def test_the_panel_says_since_when_nothing_has_come_and_recovers(post, clock, sample_clock):
    panel = qt.link_panel()
    send, labels = post(panel, "status"), panel.widget.labels
    last = STATUS | {"frames": 5, "snr_db": 21.0, "mcs": "qpsk-1/2", "level_dbfs": -12.0}

    def shown_at(now, since_s=None, **changes):
        clock.now, before = now, panel.newest
        if since_s is not None:
            since = {"since_frame_s": since_s * sample_clock} if sample_clock else {}
            send(last | since | changes)
            until(lambda: panel.newest is not before, drawing=False)
        panel._refresh()
        return [labels[key].text() for key in ("snr_db", "mcs", "level_dbfs", "silence")]

    receiving = ["21.0 dB", "qpsk-1/2", "-12.0 dBFS", ""]
    assert shown_at(0, 0) == shown_at(1.9, 1.9) == receiving
    silence = "Nothing received since 12:00:00"
    assert shown_at(7, 7) == ["-", "-", "-12.0 dBFS", f"{silence} (7 s ago)"]
    assert labels["silence"].isVisible() and labels["verdict"].text().startswith("No frames")
    stopped = f"{silence} (2 min ago). No samples are reaching the receiver"
    assert shown_at(130) == ["-", "-", "-", stopped]
    assert shown_at(131, 0, crc=1) == receiving
    assert not labels["silence"].isVisible()


def test_the_panel_shows_cause_and_advice_as_plain_text_even_in_silence(post):
    panel, advice = qt.link_panel(), "<b>Move</b> the antenna. " * 12
    send, labels = post(panel, "status"), panel.widget.labels
    width = panel.widget.width()
    send(STATUS | {"since_frame_s": 60.0, "cause": "interference", "advice": advice})
    until(lambda: labels["advice"].text() == advice and "1 min" in labels["silence"].text())
    assert labels["cause"].text() == "Cause: interference" and labels["advice"].isVisible()
    assert labels["advice"].textFormat() == QtCore.Qt.PlainText
    until(lambda: labels["advice"].height() > 1.5 * labels["cause"].height())
    assert panel.widget.width() == width
    send(STATUS | {"since_frame_s": None, "cause": "none", "advice": ""})
    until(lambda: not labels["advice"].isVisible() and not labels["cause"].isVisible())


def test_the_panel_s_lines_do_not_contradict_each_other(post):
    panel = qt.link_panel()
    send, labels = post(panel, "status"), panel.widget.labels
    send(STATUS)
    until(lambda: labels["verdict"].text().startswith("No frames"))
    send(STATUS | {"frames": 5, "cause": "interference", "advice": "Move the antenna"})
    until(lambda: labels["cause"].text() == "Cause: interference")
    assert "no losses" not in labels["verdict"].text()
    send(STATUS | {"frames": 9, "level": "low", "cause": "clipping", "advice": "Lower the gains"})
    until(lambda: labels["cause"].text() == "Cause: clipping")
    assert "raise" not in labels["verdict"].text().lower()


def test_the_map_fades_in_silence_and_recovers(post, clock):
    chart = qt.doppler_delay_map(LINK)
    send, widget = post(chart, "sounding"), chart.widget
    path = np.complex64(np.arange(17 * 36) % 36 == 5)
    send({"snapshots": path, "frequency_offset_hz": 0.0})
    until(lambda: widget.picture)
    assert brightness(widget, 0, 0) > 230
    clock.now = 9
    until(lambda: widget.silence == "Nothing received since 12:00:00 (9 s ago)")
    assert brightness(widget, 0, 0) < 130
    send({"snapshots": path, "frequency_offset_hz": 0.0})
    until(lambda: not widget.silence)
    assert brightness(widget, 0, 0) > 230


def test_the_frame_map_takes_noise_alone_for_silence(clock):
    rng, chart = np.random.default_rng(1), qt.frame_map(GRID, RATE)
    sent = np.exp(0.5j * np.pi * rng.integers(4, size=GRID.cells))
    noise = rng.normal(size=2 * GRID.cells).view(complex)
    chart.widget.show()
    for clock.now, received, silent in ((0, sent, False), (5, noise, True), (6, sent, False)):
        chart.work([sent[None], received[None]], [])
        chart._refresh()
        assert bool(chart.widget.silence) == silent
