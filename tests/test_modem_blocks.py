# SPDX-License-Identifier: GPL-3.0-or-later
import gc
import subprocess
import sys
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from support import oracle
from support.flowgraph import run, tag
from support.oracle import error

GRID = otfs.Grid(32, 8, 12)
PATHS = otfs.Paths([1, 0.4j, -0.2], [0, 1.3, 4], [1e-3, -2e-3, 3e-3])
STILL = otfs.Paths([2], [0], [0])


def loopback(grid, paths=PATHS, tagged=True, noise_var=0.0, window="rect"):
    return (
        otfs.modulator(grid),
        blocks.vector_to_stream(8, grid.frame_len),
        otfs.channel_model(paths, noise_var, 1, grid if tagged else None),
        otfs.demodulator(grid, window),
        otfs.equalizer(grid, None if tagged else paths, window=window),
    )


def frames(grid, count):
    return oracle.random_frames(np.random.default_rng(0), grid, count)


def test_blocks_have_the_promised_types_and_are_the_installed_ones():
    assert isinstance(otfs.modulator(GRID), gr.sync_block)
    assert isinstance(otfs.demodulator(GRID), gr.decim_block)
    assert isinstance(otfs.equalizer(GRID), gr.sync_block)
    assert not otfs.__file__.startswith(str(oracle.ROOT / "python"))


@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
@pytest.mark.parametrize("tagged", [True, False])
def test_loopback_returns_the_frames(guard, tagged):
    grid = otfs.Grid(32, 8, 12, guard)
    paths = PATHS if guard != "rzp" else otfs.Paths(PATHS.gains, [0, 1, 4], PATHS.dopplers)
    sent = frames(grid, 20)
    assert error(run(sent, *loopback(grid, paths, tagged, window="hann"))[0], sent) < 1e-5


@pytest.mark.parametrize("shape", [(16384, 32, 64), (255, 15, 17)])
def test_large_and_odd_frames_need_no_buffer_setting(shape):
    grid = otfs.Grid(*shape)
    sent = frames(grid, 3)
    assert error(run(sent, *loopback(grid))[0], sent) < 1e-5


@pytest.mark.parametrize("tagged", [True, False])
def test_output_does_not_depend_on_the_scheduler(tagged):
    sent = frames(GRID, 30)
    results = []
    for limit in (None, 1, 7):
        chain = loopback(GRID, tagged=tagged, noise_var=0.1)
        if limit:
            for block in (chain[0], *chain[2:]):
                block.set_max_noutput_items(limit * (97 if block is chain[2] else 1))
        results.append(run(sent, *chain)[0])
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


def test_tags_stay_on_their_frame():
    marks = [tag(i, "mark", pmt.from_long(i)) for i in (0, 3, 4, 19)]
    _, seen = run(frames(GRID, 20), *loopback(GRID), tags=marks)
    assert [(at, pmt.to_long(v)) for at, key, v in seen if key == "mark"] == [
        (i, i) for i in (0, 3, 4, 19)
    ]
    length = GRID.frame_len
    marks = [tag(i, "mark", pmt.PMT_T) for i in (0, length - 1, length, 3 * length - 1)]
    _, seen = run(np.ones(3 * length), otfs.demodulator(GRID), tags=marks)
    assert [at for at, _, _ in seen] == [0, 0, 1, 2]


def test_channel_by_tag_holds_until_the_next():
    taps = np.full((GRID.frame_len, 1), 4j)
    tags = [
        tag(1, "otfs_channel", otfs.channel_to_pmt(STILL)),
        tag(3, "otfs_channel", otfs.channel_to_pmt(taps)),
    ]
    block = otfs.equalizer(GRID)
    out, _ = run(np.ones((5, GRID.cells)), block, tags=tags)
    assert np.allclose(out, np.array([1, 0.5, 0.5, -0.25j, -0.25j])[:, None], atol=1e-5)
    assert block.counters == {"no_channel": 1}


def test_settings_change_while_running():
    block, probe = otfs.equalizer(GRID, STILL), blocks.probe_signal_vc(GRID.cells)
    top = gr.top_block()
    top.connect(blocks.vector_source_c([1] * GRID.cells, True, GRID.cells), block, probe)

    def settles_at(value):
        deadline = time.monotonic() + 30
        while not np.allclose(probe.level(), value, atol=1e-5) and time.monotonic() < deadline:
            time.sleep(0.01)
        return np.allclose(probe.level(), value, atol=1e-5)

    def post(port, message):
        block.to_basic_block()._post(pmt.intern(port), message)

    top.start()
    try:
        assert settles_at(1 / 2)
        post("config", pmt.to_pmt({"method": "mmse", "noise_var": 1.0}))
        assert settles_at(2 / 5)
        block.set_noise_var(2)
        assert settles_at(2 / 6)
        post("channel", pmt.to_pmt({"gains": [3.0], "delays": [0], "dopplers": [0]}))
        assert settles_at(3 / 11)
        post("config", pmt.cons(pmt.intern("method"), pmt.intern("zf")))
        assert settles_at(1 / 3)
    finally:
        top.stop()
        top.wait()


MALFORMED = [
    pmt.PMT_T,
    pmt.intern("eva"),
    pmt.cons(pmt.from_long(1), pmt.from_long(2)),
    pmt.to_pmt({"gains": [1.0]}),
    pmt.to_pmt({"gains": "a", "delays": [0], "dopplers": [0]}),
    pmt.to_pmt({"taps": [1.0, 2.0]}),
    pmt.to_pmt({"method": "best", "noise_var": -1.0}),
    otfs.channel_to_pmt(otfs.Paths([1], [13], [0])),
]


def test_malformed_messages_and_tags_are_logged_and_counted(caplog):
    block = otfs.equalizer(GRID, STILL)
    for message in MALFORMED:
        for port in ("channel", "config"):
            block.to_basic_block()._post(pmt.intern(port), message)
    tags = [tag(i, "otfs_channel", value) for i, value in enumerate(MALFORMED)]
    out, _ = run(np.ones((9, GRID.cells)), block, tags=tags)
    assert error(out, np.full((9, GRID.cells), 0.5)) < 1e-5
    assert block.counters == {"bad_messages": 16, "bad_tags": 8}
    assert "prefix is shorter than the channel" in caplog.text


def test_singular_channel_is_reported(caplog):
    block = otfs.equalizer(GRID, otfs.Paths([1, 1], [0, 1], [0, 0]))
    assert np.isfinite(run(frames(GRID, 3), block)[0]).all()
    assert block.counters["singular_frames"] == 3
    assert "singular" in caplog.text


def test_a_nan_spoils_its_own_frame_only():
    sent = frames(GRID, 5)
    sent[2, -1] = np.nan
    out, _ = run(sent, *loopback(GRID))
    assert np.isnan(out[2]).any()
    assert error(out[[0, 1, 3, 4]], sent[[0, 1, 3, 4]]) < 1e-5


def test_data_in_the_zero_padding_is_reported():
    block = otfs.modulator(otfs.Grid(8, 2, 3, "zp"))
    out, _ = run(np.ones((2, 16)), block)
    assert not out.reshape(4, 8)[:, 5:].any()
    assert block.counters["data_in_guard"] == 2


def test_an_exception_in_work_ends_the_flowgraph(caplog):
    block = otfs.modulator(GRID)
    block._kernel = None
    assert run(frames(GRID, 2), block)[0].size == 0
    assert "has stopped" in caplog.text


UNREFERENCED = """
import gc
from gnuradio import blocks, gr, otfs
grid = otfs.Grid(32, 16, 0)
class Wrapper(gr.hier_block2):
    def __init__(self):
        frame = gr.io_signature(1, 1, 8 * 512)
        gr.hier_block2.__init__(self, "wrapper", frame, frame)
        self.connect(self, otfs.equalizer(grid, otfs.Paths([1], [0], [0])), self)
top, sink = gr.top_block(), blocks.vector_sink_c(512)
top.connect(blocks.vector_source_c([1] * 1024), otfs.demodulator(grid), Wrapper(), sink)
gc.collect()
litter = [dict(a=i) for i in range(100000)]
top.run()
print(len(sink.data()))
"""


def test_blocks_need_no_reference():
    done = subprocess.run([sys.executable, "-c", UNREFERENCED], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[-1:]) == (0, ["1024"])


def test_blocks_are_freed_with_their_flowgraph():
    block = otfs.modulator(GRID)
    run(frames(GRID, 1), block)
    watcher = weakref.ref(block)
    del block
    gc.collect()
    assert watcher() is None
