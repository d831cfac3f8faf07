# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver names the true cause, and following its advice works.

With test_antennas.py and the radios' tests, this produces each row of the symptom table.
"""

import re
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.receivers.packets import Receiver
from support import air
from support.command import gr_otfs, gr_otfs_json
from support.trials import adding, cable, through

B200, DEFAULT = otfs.Link.preset("b200"), otfs.Link()
presets = pytest.mark.parametrize("link", [B200, DEFAULT], ids=["b200", "default"])


def rays(link, *paths):
    return lambda rng, samples: air.rays(rng, samples, link.sample_rate, paths)


def fading(link, speed_kmh):
    return lambda rng, samples: air.eva(rng, samples, link.sample_rate, speed_kmh)


def clipped(rng, samples):
    return np.clip((8 * air.with_noise(rng, samples, 40)).view(np.float32), -1, 1).view(
        np.complex64
    )


def symptoms(link):
    """name: (the cause, MCS, SNR in dB, medium)"""
    late_s = (link.grid.guard_len + 4) / link.chip_rate
    return {
        "too little SNR": ("noise", "64qam-3/4", 12, cable),
        "too little SNR in fading": ("noise", "qpsk-1/2", 2, fading(link, 500)),
        "too little for a header": ("noise", "qpsk-1/2", -7, cable),
        "compression": ("distortion", "64qam-3/4", 42, lambda _, x: air.compressed(x, 0)),
        "compression that qpsk survives": (
            "distortion",
            "qpsk-1/2",
            42,
            lambda _, x: air.compressed(x, 0),
        ),
        "iq imbalance": (
            "distortion",
            "64qam-3/4",
            40,
            lambda _, x: x.real * 1.2 + 1j * x.imag / 1.2,
        ),
        "faint tone": (
            "interference",
            "256qam-uncoded",
            40,
            adding(lambda r, n: air.tone(r, n, 0.1, -19)),
        ),
        "band": (
            "interference",
            "64qam-3/4",
            30,
            adding(lambda r, n: air.band_noise(r, n, 0.1, 1 / 16, 20)),
        ),
        "faint band": (
            "interference",
            "64qam-3/4",
            30,
            adding(lambda r, n: air.band_noise(r, n, 0.1, 1 / 16, -8)),
        ),
        "pulses": ("interference", "64qam-3/4", 30, adding(lambda r, n: air.pulses(r, n, 30, 30))),
        "offset": ("offset", "qpsk-1/2", 20, lambda _, x: air.shifted(x, 0.33)),
        "offset that hides the chirp": (
            "offset",
            "qpsk-1/2",
            20,
            lambda _, x: air.shifted(np.tile(x, 12), -0.45),
        ),
        "two masts": ("doppler", "16qam-1/2", 25, rays(link, (0, 0, 6e3), (0, 0, -6e3))),
        "doppler that the pilots alias": (
            "doppler",
            "16qam-1/2",
            25,
            rays(link, (0, 0, 12e3), (0, 1e-6, -12e3)),
        ),
        "scattering": ("doppler", "16qam-1/2", 25, fading(link, 2200)),
        "echo": ("echo", "16qam-1/2", 30, rays(link, (0, 0, 0), (-3, late_s, 200))),
        "faint echo": ("echo", "256qam-3/4", 35, rays(link, (0, 0, 0), (-17, 2 * late_s, 200))),
        "clipping": ("clipping", "64qam-3/4", None, clipped),
        "low level": ("low", "64qam-3/4", None, lambda r, x: 1e-3 * air.with_noise(r, x, 5)),
        "nothing": ("no_signal", "qpsk-1/2", 10, lambda _, x: 0 * x),
    }


@presets
@pytest.mark.parametrize("name", symptoms(B200))
def test_the_cause_is_named(link, name):
    cause, mcs, snr_db, medium = symptoms(link)[name]
    _, status = through(link, mcs, medium, snr_db, 8, 8, seed=1, detector="mmse")
    assert status["cause"] == cause
    assert ("raise the gains" in status["advice"]) == (cause in ("noise", "low"))


@presets
def test_another_grid_is_named(link):
    other = otfs.Link(otfs.Grid(link.grid.delay_bins // 2, 16, 7), 2 * link.spacing_hz)
    assert through(link, "qpsk-1/2", cable, 25, 8, 8, heard_on=other)[1]["cause"] == "grid"


def test_a_detector_that_is_too_simple_is_named():
    _, status = through(DEFAULT, "64qam-3/4", fading(DEFAULT, 500), 35, 8, 8, detector="one_tap")
    assert status["cause"] == "detector"


def test_a_later_air_format_is_named(monkeypatch):
    monkeypatch.setattr(B200.layout, "version", 9)
    samples = otfs.transmit(B200, [b""] * 3)
    monkeypatch.undo()
    receiver = Receiver(B200, print)
    receiver.push(samples)
    receiver.close()
    assert receiver.finding(final=True).cause == "format"


def test_interference_is_named_when_it_is_not_suppressed():
    medium = adding(lambda rng, size: air.tone(rng, size, 0.1, 0))
    _, status = through(B200, "64qam-3/4", medium, 30, 8, 8, suppress_interference=False)
    assert re.search(r"tone at \+200 kHz.*turn its suppression on", status["advice"])


@presets
def test_the_snr_falls_as_the_amplifier_compresses(link):
    def snr_db(backoff_db):
        packets, _ = through(link, "qpsk-1/2", lambda _, x: air.compressed(x, backoff_db), 42, 6, 6)
        truth = -20 * np.log10(np.mean([packet.evm for packet in packets]))
        reported = np.mean([packet.snr_db for packet in packets])
        assert reported == pytest.approx(truth, abs=2.5)
        return reported

    assert snr_db(20) > snr_db(8) + 5 > snr_db(0) + 15


@presets
@pytest.mark.parametrize("chips_past", [0.5, 12, 140])
def test_the_prefix_that_is_advised_does(link, chips_past):
    medium = rays(link, (0, 0, 0), (-3, (link.grid.guard_len + chips_past) / link.chip_rate, 50))
    packets, status = through(link, "64qam-3/4", medium, 30, 4, 4)
    assert not packets
    prefix = int(re.search(r"\(guard_len\) of (\d+)", status["advice"])[1])
    assert prefix < link.grid.guard_len + chips_past + 8
    rows, spacing_hz = link.grid.delay_bins, link.spacing_hz
    if larger := re.search(r"(\d+) delay bins and a spacing of (\S+) Hz", status["advice"]):
        rows, spacing_hz = int(larger[1]), float(larger[2])
    cured = otfs.Link(otfs.Grid(rows, link.grid.doppler_bins, prefix), spacing_hz)
    assert len(through(cured, "64qam-3/4", medium, 30, 4, 4)[0]) == 4


def test_the_retuning_that_is_advised_does():
    _, status = through(B200, "qpsk-1/2", lambda _, x: air.shifted(x, -0.33), 20, 8, 8)
    advised = 1e3 * float(re.search(r"about (\S+) kHz", status["advice"])[1]) / B200.sample_rate
    assert (
        len(through(B200, "qpsk-1/2", lambda _, x: air.shifted(x, -0.33 - advised), 20, 8, 8)[0])
        == 8
    )


def test_the_shorter_symbols_that_are_advised_do():
    cured = otfs.Link(otfs.Grid(256, 16, 36), 30e3)
    assert (
        len(through(cured, "16qam-1/2", rays(cured, (0, 0, 8e3), (0, 1e-6, -8e3)), 25, 8, 8)[0])
        == 8
    )


def test_a_strong_tone_is_no_clipping():
    medium = adding(lambda rng, size: air.tone(rng, size, 0.1, 20), lambda _, x: x)
    _, status = through(B200, "qpsk-1/2", lambda r, x: 0.28 * medium(r, x), 40, 8, 8)
    assert (status["level"], status["cause"]) == ("ok", "interference")


def test_the_cause_follows_the_link_and_is_forgotten():
    rng, receiver, causes = np.random.default_rng(0), Receiver(B200, lambda _: None), []
    good = otfs.transmit(B200, [b""] * 300, "64qam-3/4")
    for samples in (good, air.compressed(good, 0), good, np.zeros(2_200_000, np.complex64)):
        receiver.push(air.with_noise(rng, samples, 35).astype(np.complex64))
        receiver.wait()
        causes.append(receiver.status()["cause"])
    receiver.close()
    assert causes == ["none", "distortion", "none", "no_signal"]


def test_an_overrun_is_the_cause_of_the_frames_that_it_cuts():
    samples, receiver = otfs.transmit(B200, [b""] * 6), Receiver(B200, lambda _: None)
    cut = round(2.5 * B200.burst_len)
    receiver.set_time(0, (0, 0.0))
    receiver.set_time(cut, (0, (cut + 1000) / B200.sample_rate))
    receiver.push(np.delete(samples, slice(cut, cut + 1000)))
    receiver.close()
    assert receiver.finding(final=True).cause == "overrun"


def test_the_status_port_and_the_log_have_the_cause(caplog):
    samples = air.compressed(np.pad(otfs.transmit(B200, [b""] * 8, "64qam-3/4"), 999), 0)
    top, receiver, debug = gr.top_block(), otfs.receiver(B200), blocks.message_debug()
    top.connect(
        blocks.vector_source_c(air.with_noise(np.random.default_rng(0), samples, 42)), receiver
    )
    top.msg_connect(receiver, "status", debug, "store")
    top.run()
    status = pmt.to_python(debug.get_message(debug.num_messages() - 1))
    assert status["cause"] == "distortion"
    assert caplog.text.count("Lower the transmit gain") == 1


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("compression", "Lower the transmit gain"),
        ("echo", "(--guard-len) of 17"),
        ("two masts", "Doppler spread"),
        ("pulses", "interference: pulses"),
    ],
)
def test_rx_says_the_cause(name, words, tmp_path):
    cause, mcs, snr_db, medium = symptoms(B200)[name]
    rng = np.random.default_rng(0)
    samples = medium(rng, air.padded(rng, otfs.transmit(B200, [b""] * 8, mcs)))
    air.with_noise(rng, samples, snr_db).astype(np.complex64).tofile(tmp_path / "a.cf32")
    arguments = "rx", "--preset", "b200", "--iq", tmp_path / "a.cf32", "--out", tmp_path / "out"
    result = gr_otfs_json(*arguments, status=1)
    assert result["receiver"]["cause"] == cause
    assert words in result["warnings"][-1]


@pytest.mark.parametrize(("option", "status"), [((), 0), (("--no-suppression",), 1)])
def test_rx_suppresses_interference_unless_told_not_to(option, status, tmp_path):
    (tmp_path / "in").write_bytes(bytes(1000))
    link = "--preset", "b200", "--iq", tmp_path / "a.cf32"
    gr_otfs("tx", *link, "--in", tmp_path / "in")
    samples = np.fromfile(tmp_path / "a.cf32", np.complex64)
    (0.1 * (samples + air.tone(np.random.default_rng(0), samples.size, 0.1, 20))).tofile(
        tmp_path / "a.cf32"
    )
    gr_otfs("rx", *link, *option, "--out", tmp_path / "out", status=status)


def test_the_symptom_table_has_a_row_for_each_cause():
    table = (Path(__file__).parent.parent / "docs/first-usrp.md").read_text()
    causes = {each[0] for each in symptoms(B200).values()} | {
        "grid",
        "antenna",
        "rank",
        "out_of_step",
        "prefix",
        "detector",
        "format",
        "overrun",
        "overload",
    }
    assert set(re.findall(r"^\| `([a-z_]+)` \|", table, re.MULTILINE)) == causes


@presets
@pytest.mark.parametrize(("mcs", "cause"), [("qpsk-1/2", "none"), ("256qam-5/6", "noise")])
def test_a_stream_that_begins_with_a_burst_has_no_silence_to_judge_by(link, mcs, cause):
    rng, receiver = np.random.default_rng(0), Receiver(link, lambda _: None)
    samples = air.with_noise(rng, otfs.transmit(link, [b"first"], mcs), 8)
    receiver.push(samples.astype(np.complex64))
    receiver.close()
    assert receiver.finding(final=True).cause == cause


def test_zeros_between_bursts_are_no_fault(caplog):
    link, top = otfs.Link.preset("b200"), gr.top_block()
    burst, receiver = otfs.transmit(link, [b"hello"]), otfs.receiver(link)
    top.connect(blocks.vector_source_c(np.tile(np.pad(burst, (3_000_000, 0)), 3)), receiver)
    top.run()
    assert receiver.status()["packets"] == 3 and not caplog.text


def test_clipping_is_forgotten_in_time_when_no_samples_pass_between_bursts():
    link = otfs.Link.preset("default")
    burst, receiver = otfs.transmit(link, [b"hello"]), Receiver(link, lambda _: None, threads=1)

    def cause_after(samples):
        for _ in range(100):  # 2.5 s of the example's 40 packets a second
            receiver.push(samples)
            receiver.note_pause(0.025)
        receiver.wait()
        return receiver.finding().cause

    assert cause_after(np.clip(30 * burst.view(np.float32), -1, 1).view(np.complex64)) == "clipping"
    assert cause_after(burst) == "none"


CLOSE_ECHOES = (0, 0, 0), (-4, 1e-6, 450), (-7, 2.5e-6, -680)  # the virtual radio's `train`


def causes_of(link, mcs, medium):
    """With each of six draws of the echoes' phases and timing."""
    return [through(link, mcs, medium, 45, 8, 8, seed, detector="mmse") for seed in range(6)]


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
@pytest.mark.parametrize("mcs", ["qpsk-1/2", "64qam-3/4"])
def test_echoes_within_the_prefix_are_not_blamed_on_an_amplifier(waveform, mcs):
    link = otfs.Link(B200.grid, B200.spacing_hz, waveform)
    for packets, status in causes_of(link, mcs, rays(link, *CLOSE_ECHOES)):
        assert status["cause"] in (["none"] if len(packets) == 8 else ["prefix", "noise"])


def test_an_amplifier_is_still_blamed_among_those_echoes():
    echoes = rays(B200, *CLOSE_ECHOES)
    heard = causes_of(B200, "64qam-3/4", lambda rng, x: echoes(rng, air.compressed(x, 0)))
    assert [status["cause"] for _, status in heard] == ["distortion"] * 6


def test_the_prefix_that_is_advised_for_close_echoes_does():
    medium = rays(B200, *CLOSE_ECHOES)
    before = causes_of(B200, "64qam-3/4", medium)
    advice = next(status["advice"] for _, status in before if status["cause"] == "prefix")
    prefix = int(re.search(r"spread the pulses.*\(guard_len\) of (\d+)$", advice)[1])
    after = causes_of(otfs.Link(otfs.Grid(64, 32, prefix), B200.spacing_hz), "64qam-3/4", medium)
    lost = [sum(8 - len(packets) for packets, _ in each) for each in (before, after)]
    assert lost[1] < lost[0] / 2


def test_the_log_names_a_receiver_by_its_alias(caplog):
    samples = np.pad(otfs.transmit(B200, [b""] * 4, "64qam-3/4"), 999)
    top, receiver = gr.top_block(), otfs.receiver(B200)
    receiver.set_block_alias("left")
    noisy = air.with_noise(np.random.default_rng(0), samples, 8)
    top.connect(blocks.vector_source_c(noisy), receiver)
    top.run()
    assert "OTFS receiver 'left': an SNR of" in caplog.text


@pytest.mark.parametrize("snr_db", [18, 23, 27])
def test_a_weak_fast_echo_does_not_pass_for_noise(snr_db):
    def medium(rng, samples):
        paths = (
            (db, round(s * B200.sample_rate), hz / B200.sample_rate) for db, s, hz in CLOSE_ECHOES
        )
        return (
            sum(10 ** (db / 20) * air.shifted(np.roll(samples, n), f) for db, n, f in paths) / 1.26
        )

    packets, status = through(B200, "qpsk-1/2", medium, snr_db, 16, 16)
    assert np.median([packet.snr_db for packet in packets]) == pytest.approx(snr_db, abs=1.5)
    assert status["cause"] == "none"
