# SPDX-License-Identifier: GPL-3.0-or-later
"""One vocabulary for all commands and settings files, and messages in the user's words."""

import json
import pickle
import shlex

import pytest
from gnuradio import otfs
from gnuradio.otfs import cli
from gnuradio.otfs.detectors import DETECTORS
from gnuradio.otfs.experiment.document import parse_document
from gnuradio.otfs.experiment.settings import Settings, with_known_keys

TX, RX = "tx --in in --iq air", "rx --iq air --out out"


def parsed(line):
    words = shlex.split(line)
    return cli._parser(words[0]).parse_args(words)


def read(text):
    return Settings(**with_known_keys(parse_document(text)))


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("loopback --mcs 16-QAM", "modulation", "16qam"),
        ("loopback --modulation QPSK-uncoded", "modulation", "qpsk"),
        ("loopback --detector ZF", "method", "zf"),
        ("loopback --method one-tap", "method", "one_tap"),
        ("loopback --channel TDL_A", "channel", "tdl-a"),
        ("loopback --guard ZP", "guard", "zp"),
        ("loopback --carrier 2.45GHz", "carrier", 2.45e9),
        ("loopback --carrier 2.4Hz", "carrier", 2.4),
        ("loopback --spacing 15 kHz --seed 1", "spacing", 15e3),
        ("loopback --snr -3dB", "snr", -3),
        ("loopback --speed '30 m/s'", "speed", 108),
        ("loopback --frames 1k", "frames", 1000),
        (f"loopback --seed {2**64 + 1}", "seed", 2**64 + 1),
        (f"{TX} --preset B200", "preset", "b200"),
        (f"{TX} --period 40ms", "period", 0.04),
        (f"{TX} --freq 2.45GHz", "freq", 2.45e9),
        (f"{RX} --rate '2 MS/s'", "rate", 2e6),
        (f"{RX} --lo-offset -5MHz", "lo_offset", -5e6),
        (f"{RX} --gain 30dB", "rx_gain", 30),
        (f"{RX} --duration 2min", "duration", 120),
        *[(f"{RX} --method {name.upper()}", "detector", name) for name in DETECTORS],
        ("ber --method ZF --modulation QPSK", "detector", ["ZF"]),
        ("bench --only LDPC --seconds 100ms", "only", ["ldpc"]),
    ],
)
def test_options_as_people_type_them(line, name, value):
    assert getattr(parsed(line), name) == value


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("carrier: 2.45GHz", "carrier", 2.45e9),
        ("Spacing: 30 kHz\nguard len: 72", "spacing", 30e3),
        ("delay spread: 30 ns", "delay_spread", 30e-9),
        ("modulation: QPSK 1/2, 16 QAM 3/4 BPSK", "mcs", ("qpsk-1/2", "16qam-3/4", "bpsk-uncoded")),
        ("method: ZF one tap MMSE", "detector", ("zf", "one_tap", "mmse")),
        ("window: rect hann", "window", ("rect", "hann")),
        ("snr: -2 dB, 4 dB", "snr", (-2, 4)),
        ("snr: 0:5:10 dB", "snr", (0, 5, 10)),
        ("snr: 0,5,10", "snr", (0, 5, 10)),
        ("speed: 30 120 500 km/h", "speed", (30, 120, 500)),
        ("speed: 10 m/s, 20 m/s", "speed", (36, 72)),
        ("speed: 000 050 100", "speed", (0, 50, 100)),
        ("max_gain_db: off", "max_gain_db", None),
        ("max-gain-db: 20 dB", "max_gain_db", 20),
    ],
)
def test_settings_as_people_write_them(text, name, value):
    assert getattr(read(text), name) == value


@pytest.mark.parametrize(
    "text",
    [
        *[
            f"speed: {v}"
            for v in ("1,000", "1,500", "1 000", "[1,000]", "500, 1,000", "0,500,1,000")
        ],
        *[f"speed: {v}" for v in ("1\u202f500", "10 20 m/s", "0:250:1,000", "5 dB")],
        *[f"snr: {v}" for v in ("2,5", "-2,5", "0,5 1,5", "0:2:10,5", "0,05", "7,5 dB")],
        *["carrier: 2.4", "carrier: 2400", "carrier: 915m", "carrier: 2,4 GHz", "spacing: 15"],
        *["frames: 1,000", "delay_spread: 300"],
    ],
)
def test_what_could_be_misread_is_refused_by_name(text):
    with pytest.raises(ValueError, match=f"^{text.split(':')[0]}"):
        read(text)


def test_what_is_only_doubtful_is_said(caplog):
    assert read("snr: 10,20\nspacing: 960\nspeed: 3").snr == (10, 20)
    assert "did you mean 960k" in caplog.text and "'10,20' is read as two values" in caplog.text


def test_python_has_the_same_words():
    assert otfs.Link(spacing_hz="15 kHz") == otfs.Link.preset("DEFAULT")
    with pytest.raises(ValueError, match=r"did you mean 2\.4G"):
        otfs.simulate(carrier=2.4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("loopback --carrier 2.4", "--carrier/--freq: 2.4 means 2.4 Hz: did you mean 2.4G?"),
        ("loopback --spacing 15", "did you mean 15k?"),
        ("loopback --snr 7,5", "write a point for decimals"),
        ("loopback --speed -1", "--speed must be"),
        ("loopback --mcs qpsk-1/2", "loopback has no code"),
        ("loopback --guard-len 8", "need a --guard-len of at least 26"),
        ("loopback --in guard_len", "cannot read guard_len:"),
        ("loopback --in my/guard_len.bin", "cannot read my/guard_len.bin:"),
        (f"{TX} --freq -1", "--freq must be"),
        (f"{TX} --freq 2450", "did you mean 2450M?"),
        (f"{TX} --rate 2", "did you mean 2M?"),
        (f"{TX} --delay-bins 0", "--delay-bins must be"),
        (f"{TX} --amplitude 3", "--amplitude must be"),
        (f"{TX} --guard rcp", "has no --guard: packets always have a cyclic prefix"),
        (f"{TX} --guard 9999", "--guard-len must be"),
        ("rx --iq in --out out --guard=zp", "has no --guard"),
        ("measure send --iq x.cf32 --guard rcp", "has no --guard"),
        ("loopback --guard long", "--guard: it must be one of"),
        ("ber --iq x.cf32", "has no --iq"),
        ("ber --speed 1,000", "--speed: '1,000' is ambiguous"),
        ("ber --method trubo", "--method must be"),
        ("ber in", "ber: turbo_rounds must be"),
        ("ber in --turbo-rounds 98", "ber: --turbo-rounds must be"),
    ],
)
def test_a_message_names_what_the_user_saw(line, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_text("turbo_rounds: 99")
    with pytest.raises(SystemExit, match="2"):
        raise SystemExit(cli.main(line.split()))
    assert message in capfd.readouterr().err


def test_json_has_the_same_message(capfd):
    assert cli.main(["loopback", "--speed", "-1", "--json"]) == 2
    assert json.loads(capfd.readouterr().out)["error"].startswith("--speed must be")


def test_only_a_setting_is_reworded_and_never_the_users_text(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["ber", "--detector", "mmse guard_len"]) == 2
    said = capfd.readouterr().err
    assert "--detector must be" in said and "'guard_len'" in said


def test_an_error_keeps_its_settings_on_the_way_from_a_worker():
    with pytest.raises(ValueError, match=r"^delay_bins \* doppler_bins must be") as caught:
        otfs.Grid(4096, 4096)
    [message] = pickle.loads(pickle.dumps(caught.value)).args
    assert message.settings == ("delay_bins", "doppler_bins")
