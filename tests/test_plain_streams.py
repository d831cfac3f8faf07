# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's blocks with plain streams in place of vectors."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from support import oracle
from support.companion import draw, generate, load_platform
from support.flowgraph import run, tag
from support.oracle import error

GRID = otfs.Grid(32, 8, 12)
PATHS = otfs.Paths([1, 0.4j, -0.2], [0, 1, 4], [1e-3, -2e-3, 3e-3])


def loopback(grid, tagged=True):
    return (
        otfs.modulator(grid, plain_streams=True),
        otfs.channel_model(PATHS, 0, 1, grid if tagged else None),
        otfs.demodulator(grid, "hann", plain_streams=True),
        otfs.equalizer(grid, None if tagged else PATHS, window="hann", plain_streams=True),
    )


def symbols(grid, frames):
    return oracle.random_frames(np.random.default_rng(0), grid, frames).ravel()


def marks(*offsets):
    return [tag(at, "mark", pmt.from_long(at)) for at in offsets]


def places(seen):
    return {pmt.to_long(value): at for at, key, value in seen if key == "mark"}


@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
def test_whole_frames_match_the_dense_matrices_and_the_rest_is_dropped(guard):
    grid = otfs.Grid(15, 7, 4, guard)
    sent = symbols(grid, 9)
    samples = run(np.append(sent, sent[: grid.cells - 1]), loopback(grid)[0])[0]
    assert error(samples, (sent.reshape(9, -1) @ oracle.modulator(grid).T).ravel()) < 1e-5
    longer = np.append(samples, np.ones(grid.frame_len - 1))
    assert error(run(longer, otfs.demodulator(grid, plain_streams=True))[0], sent) < 1e-5


@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize(
    ("shape", "frames"), [((32, 8, 12), 1100), ((255, 15, 17), 3), ((16384, 32, 64), 3)]
)
def test_loopback_needs_no_converter_and_no_buffer_setting(shape, frames, tagged):
    grid = otfs.Grid(*shape)
    sent = symbols(grid, frames)
    assert error(run(sent, *loopback(grid, tagged))[0], sent) < 1e-4


@pytest.mark.parametrize("own_limit", [False, True])
def test_a_limit_on_items_below_a_frame_does_not_stall(own_limit):
    sent, chain = symbols(GRID, 5), loopback(GRID)
    for block in chain if own_limit else ():
        block.set_max_noutput_items(100)
    assert error(run(sent, *chain, max_items=100)[0], sent) < 1e-4


def test_tags_land_on_the_first_item_of_their_frame():
    cells, length = GRID.cells, GRID.frame_len
    modulator, _, demodulator, equalizer = loopback(GRID, tagged=False)
    for block, taken, given in ((modulator, cells, length), (demodulator, length, cells)):
        expected = {0: 0, taken - 1: 0, taken: given, 2000 * taken - 1: 1999 * given}
        _, seen = run(np.ones(2000 * taken), block, tags=marks(*expected))
        assert places(seen) == expected
        assert len(seen) == len(expected)
    offsets = (0, 5, cells, 3 * cells - 1)
    _, seen = run(np.ones(3 * cells), equalizer, tags=marks(*offsets))
    assert places(seen) == {at: at for at in offsets}


def test_a_channel_tag_inside_a_frame_holds_for_all_of_it():
    gain = tag(2 * GRID.cells - 1, "otfs_channel", otfs.channel_to_pmt(otfs.Paths([2], [0], [0])))
    out, _ = run(np.ones(3 * GRID.cells), otfs.equalizer(GRID, plain_streams=True), tags=[gain])
    assert np.allclose(out, np.repeat([1, 0.5, 0.5], GRID.cells), atol=1e-5)


def test_the_option_is_true_or_false():
    with pytest.raises(ValueError, match="plain_streams must be True or False"):
        otfs.modulator(GRID, plain_streams="no")


def test_grc_connects_and_runs_them_without_converters(tmp_path):
    plain = {"plain_streams": "True"}
    chain = {
        "pad_in": ("pad_source", {}),
        "modulator": ("otfs_modulator", plain),
        "channel": ("otfs_channel_model", {"paths": "paths", "noise_var": "0", "grid": "grid"}),
        "demodulator": ("otfs_demodulator", plain),
        "equalizer": ("otfs_equalizer", plain),
        "pad_out": ("pad_sink", {}),
    }
    variables = {
        "grid": ("otfs_grid", {}),
        "paths": ("variable", {"value": "otfs.Paths([1, 0.4j], [0, 3], [1e-4, -2e-4])"}),
    }
    flowgraph = draw(load_platform(tmp_path), variables | chain, list(chain), "hb")
    top, sink, sent = gr.top_block(), blocks.vector_sink_c(), symbols(otfs.Grid(), 3)
    top.connect(blocks.vector_source_c(sent), generate(flowgraph, tmp_path)(), sink)
    top.run()
    assert error(np.array(sink.data()), sent) < 1e-4
