# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's parts in Python and in a running flowgraph: the examples, and every way to go wrong."""

import pickle
import re
import runpy
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from support import oracle
from support.parts import DETECT, ESTIMATE, FAULTS, PILOTS, WAVEFORM, b200, faulty

LINK = b200()
MCS = "16qam-3/4"


def on_air(link, snr_db=25, frames=4):
    rng = np.random.default_rng(0)
    packets = [rng.bytes(link.payload_bytes(MCS)) for _ in range(frames)]
    paths = otfs.fading_paths("eva", link.sample_rate, 120, 4e9, 1)
    samples = otfs.transmit(link, packets, MCS)
    return packets, otfs.apply_channel(samples, paths, link.noise_var(snr_db), 2)


def heard(link, samples, **receiver):
    return [packet.data for packet in otfs.receive(link, samples, **receiver)]


def mmse(received, channel, prior):
    power = prior.variance.max(axis=(1, 2), keepdims=True)
    residual = received - channel.apply(prior.mean)
    step, gain = channel.solve(residual, channel.noise_var / power.ravel())
    return prior.mean + step / gain, power * (1 / gain - 1)


@pytest.mark.parametrize(
    ("ends", "receiver"),
    [
        ({}, {"detector": DETECT, "estimator": ESTIMATE}),
        ({"waveform": WAVEFORM}, {"detector": DETECT, "estimator": ESTIMATE}),
        ({"waveform": "ofdm"}, {"detector": f"{DETECT}:iterations=2"}),
        ({"pilots": PILOTS}, {"detector": DETECT}),
    ],
)
def test_the_examples_carry_packets(ends, receiver):
    link = b200(**ends)
    packets, samples = on_air(link, frames=2)
    assert heard(pickle.loads(pickle.dumps(link)), samples, **receiver) == packets


def test_the_examples_take_two_antennas():
    rng, mixing = np.random.default_rng(0), np.array([[1, 0.4j], [1j, -1]])
    for streams in (1, 2):
        link = b200(streams=streams)
        samples = mixing[:, :streams] @ np.atleast_2d(otfs.transmit(link, [b"hello"], MCS))
        samples += np.sqrt(link.noise_var(25)) * oracle.gaussian(rng, *samples.shape)
        assert heard(link, samples, detector=DETECT) == [b"hello"]
        if streams == 1:
            [packet] = otfs.receive(link, samples, estimator=ESTIMATE)
            assert packet.snr_db == pytest.approx(25 + 3, abs=1.5)
    with pytest.raises(ValueError, match=r"estimator.py:estimate cannot tell two streams apart"):
        otfs.receive(link, samples, estimator=ESTIMATE)

    def undeclared(samples, pilots):
        return otfs.ChannelState.from_taps(pilots.waveform, np.ones((1, 2, 1, 32, 1, 1)), 0.1)

    with pytest.raises(ValueError, match=r"undeclared .* 2 and 2, not 2 and 1"):
        otfs.receive(link, samples, estimator=undeclared)


def test_the_example_estimator_gives_a_weak_antenna_less_weight():
    rng, link = np.random.default_rng(0), b200()
    samples = np.outer([1, 0.1j], otfs.transmit(link, [b"hello"], MCS))
    samples += np.sqrt(link.noise_var(25)) * oracle.gaussian(rng, *samples.shape)
    [packet] = otfs.receive(link, samples, estimator=ESTIMATE)
    assert packet.snr_db == pytest.approx(25, abs=1.5)
    assert packet.evm < 10 ** (-22 / 20)


@pytest.mark.parametrize("name", ["turbo:rounds=9", "ep:x=1", "mmse:x=1"])
def test_an_option_that_a_detector_lacks_is_refused(name):
    with pytest.raises(ValueError, match=r"option|argument"):
        heard(LINK, otfs.transmit(LINK, [b"a"]), detector=name)


@pytest.mark.parametrize("name", ["zf:max_gain_db=40", "ZF:Max_Gain_dB=None", "mp:iterations=9"])
def test_built_in_detectors_take_options(name):
    assert heard(LINK, otfs.transmit(LINK, [b"a", b"b"]), detector=name) == [b"a", b"b"]


def test_the_example_detector_makes_fewer_errors_than_mmse():
    rng, grid = np.random.default_rng(0), otfs.Grid(64, 16, 8)
    sent, paths = oracle.qpsk(rng, 10, grid.cells), oracle.random_paths(rng, 5)
    cells = otfs.demodulate(grid, otfs.apply_channel(otfs.modulate(grid, sent), paths, 0.05, 1))
    linear, own = (
        np.mean(
            otfs.equalize(grid, cells, paths, it, 0.05, constellation="qpsk").real * sent.real < 0
        )
        for it in ("mmse", DETECT)
    )
    assert own < linear / 3


def test_the_example_estimator_finds_the_channel_and_the_noise():
    rng, layout = np.random.default_rng(0), LINK.layout
    paths = otfs.Paths([1, 0.5j], [0, 3], [3e-4, -5e-4])
    frame = layout.to_grid(oracle.qpsk(rng, layout.cells.size))
    body = otfs.apply_channel(layout.to_body(otfs.modulate(LINK.grid, frame)), paths, 1e-4, 1)
    estimate = runpy.run_path(ESTIMATE.rpartition(":")[0])["estimate"]
    channel = estimate(body[None, None], layout.pilots)
    true = oracle.whole_delay_taps(paths, LINK.grid.frame_len, layout.lead)
    true = true.reshape(32, -1, 4)[:, LINK.grid.guard_len :]
    assert oracle.error(channel.taps()[0, 0, 0, ..., :4], true) < 0.007
    assert 1e-4 < channel.noise_var[0] < 2e-3


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_names_the_part_its_file_and_its_line(tmp_path, fault):
    kind, name, reason = faulty(tmp_path, fault)
    with pytest.raises(ValueError, match=reason):
        if kind in ("waveform", "pilots"):
            on_air(b200(**{kind: name}))
        else:
            otfs.receive(LINK, on_air(LINK)[1], threads=2, **{kind: name})


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("fault", ["exception", "exit", "nan taps"])
def test_a_fault_ends_the_flowgraph_with_one_line(tmp_path, caplog, fault, live):
    kind, name, reason = faulty(tmp_path, fault)
    top, receiver = gr.top_block(), otfs.receiver(LINK, live=live, **{kind: name})
    top.connect(blocks.vector_source_c(on_air(LINK)[1], True), receiver)
    top.run()
    [record] = [each for each in caplog.records if each.levelname == "ERROR"]
    assert re.search(reason, record.getMessage()) and not record.exc_info


def test_a_fault_in_the_last_samples_of_a_stream_is_logged_too(tmp_path, caplog):
    _, name, _ = faulty(tmp_path, "exception")
    top, receiver = gr.top_block(), otfs.receiver(LINK, name)
    top.connect(blocks.vector_source_c(on_air(LINK, frames=1)[1][:-400]), receiver)
    top.run()
    assert caplog.text.count("raised ZeroDivisionError") == 1


def test_a_function_is_named_like_a_file():
    def broken(received, channel, prior):
        return received[7]

    place = rf"test_parts.py, line {broken.__code__.co_firstlineno + 1}\)"
    with pytest.raises(ValueError, match=f"the detector broken raised IndexError.*{place}"):
        otfs.receive(LINK, on_air(LINK)[1], broken)


def test_a_part_may_overwrite_its_arguments():
    estimate = runpy.run_path(ESTIMATE.rpartition(":")[0])["estimate"]

    def estimator(samples, pilots):
        channel = estimate(samples, pilots)
        for array in (samples, pilots.sequence, pilots.values, pilots.known):
            array[:] = 0
        pilots.taps = 1
        return channel

    def detector(received, channel, prior):
        result = mmse(received, channel, prior)
        for array in (received, *vars(prior).values(), channel.noise_var, channel.taps()):
            if isinstance(array, np.ndarray):
                array[:] = np.nan
        return result

    detector.iterative = True
    _, samples = on_air(LINK, 16, 8)
    kept = samples.copy()
    tidy = lambda *arguments: mmse(*arguments)  # noqa: E731
    tidy.iterative = True
    expected = heard(LINK, samples, detector=tidy, estimator=estimate)
    assert len(heard(LINK, samples, detector="mmse", estimator=estimate)) < len(expected)
    assert heard(LINK, samples, detector=detector, estimator=estimator) == expected
    assert np.array_equal(samples, kept) and np.array_equal(on_air(LINK, 16, 8)[1], kept)


def test_a_class_keeps_its_state_among_several_threads():
    made = []

    class Reusing:
        def __init__(self):
            self.buffer = np.zeros((1, 1, LINK.grid.cells), np.complex64)
            made.append(self)

        def __call__(self, received, channel, prior):
            self.buffer[:], variance = mmse(received, channel, prior)
            time.sleep(0.001)  # in which another thread would fill the buffer
            return self.buffer, variance

    packets, samples = on_air(LINK, 30, 100)
    assert heard(LINK, samples, detector=Reusing, threads=4) == packets
    assert len(made) == 1


def test_samples_that_are_not_finite_are_no_fault_of_a_part():
    link = b200(waveform=WAVEFORM)
    packets, samples = on_air(link)
    samples[link.burst_len + 2000 :][:50] = np.nan
    got = heard(link, samples, detector=DETECT, estimator=ESTIMATE)
    assert set(packets) - {packets[1]} <= set(got)


def test_a_file_takes_options_imports_its_neighbours_and_is_read_afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "neighbour_of_a_part.py").write_text("GAIN = 3")
    grid, source = otfs.Grid(4, 2, 0), "from neighbour_of_a_part import GAIN\n"
    for factor in (1, 2):
        body = f"def f(y, *_, Scale, off): return y * {factor} * GAIN * Scale * (not off), None"
        (tmp_path / "my.py").write_text(source + body, "utf-16")
        got = otfs.equalize(grid, np.ones(8), [1], "~/my.py:f:Scale=1/2:off=False")
        assert np.allclose(got, 1.5 * factor)


def test_stored_settings_and_messages_load_no_code(tmp_path):
    (tmp_path / "my.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    name, stored = f"{tmp_path}/my.py:x", b200(waveform="ofdm").to_dict()
    for key in ("waveform", "pilots"):
        for value in (name, f" {name} ", [name], np.array([name])):
            with pytest.raises(ValueError, match=r"never loaded|must"):
                otfs.Link.from_dict(stored | {key: value})
    top, equalizer = gr.top_block(), otfs.equalizer(otfs.Grid(4, 2, 0), [1])
    message = pmt.cons(pmt.intern("method"), pmt.intern(name))
    equalizer.to_basic_block()._post(pmt.intern("config"), message)
    top.connect(blocks.vector_source_c(np.ones(8), False, 8), equalizer, blocks.null_sink(64))
    top.run()
    assert equalizer.counters["bad_messages"] == 1
    assert not (tmp_path / "ran").exists()


def test_a_class_is_not_stored_as_the_built_in_part_of_its_name():
    class Ofdm(otfs.Waveform):
        def to_time(self, cells):
            return cells

        from_time = to_time

    stored = b200(waveform=Ofdm).to_dict()
    with pytest.raises(ValueError, match=r"test_parts.py:Ofdm is a user's code"):
        otfs.Link.from_dict(stored)
    assert otfs.Link.from_dict(stored, waveform=Ofdm) == b200(waveform=Ofdm)
