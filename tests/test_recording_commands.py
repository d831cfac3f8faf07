# SPDX-License-Identifier: GPL-3.0-or-later
"""`rx --iq` and `tx --iq` on recordings as people have them. All advice is followed here."""

import gzip
import lzma
import os
import re
import shlex
import shutil
import subprocess
import tarfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile
from gnuradio import otfs
from gnuradio.otfs import cli
from gnuradio.otfs.dsp.spectrum import find_bands
from gnuradio.otfs.recordings.tuning import Offset, centred
from scipy.signal import resample_poly
from support import air, recorders
from support.command import gr_otfs
from support.recorders import columns, integers

DATA = np.random.default_rng(0).bytes(700)
B200 = "--preset b200"  # 1 MHz wide, at 2 Msamples/s


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").write_bytes(DATA)


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sent")
    (folder / "in").write_bytes(DATA)
    run(f"tx --in {folder}/in --iq {folder}/x.cf32 {B200} --mcs 16qam-1/2")
    return np.pad(np.fromfile(folder / "x.cf32", "c8"), 500)


def run(command):
    """In this process, which saves a second a command."""
    words = shlex.split(command)
    args = cli._parser(words[0]).parse_args(words)
    return args.run(args)


def decodes(options):
    Path("out").unlink(missing_ok=True)
    report = run(f"rx --out out --iq {options}")
    assert report.status == 0 and Path("out").read_bytes() == DATA, report.text
    return report.data["warnings"]


def complaint(options):
    try:
        report = run(f"rx --out out --iq {options}")
    except ValueError as error:
        return str(error)
    assert report.status == 1
    return "\n".join(report.data["warnings"])


def follow(options):
    """Add the options that are advised, and return them."""
    message = complaint(options)
    assert "use --" in message
    advised = re.search(r"use (--[^,\n]*)", message)[1]
    assert decodes(f"{options} {advised}") == []
    return advised


def recorded(samples, rate, offset_hz=0.0, snr_db=30, seed=0):
    """At another rate and off centre, with noise and the recorder's own spike at the centre."""
    ratio = Fraction(rate / 2e6).limit_denominator(1000)
    wide = resample_poly(samples, ratio.numerator, ratio.denominator)
    wide = wide * np.exp(2j * np.pi * offset_hz / rate * np.arange(len(wide)))
    power = 0.25**2 * rate / 1e6 / 10 ** (snr_db / 10)
    spike = 0.1 * (abs(offset_hz) > 1e6)
    return (0.5 * (wide + air.noise(np.random.default_rng(seed), len(wide), power) + spike)).astype(
        "c8"
    )


@pytest.mark.parametrize(
    "name", ["x.wav", "x.mat", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip", "x.sdriq", "x.npy"]
)
def test_what_tx_writes_decodes_with_what_the_format_keeps(name):
    run(f"tx --in in --iq {name} {B200} --rate 2.4M --freq 5.8G")
    options = {"x.sdriq": f"{B200} --freq 5.8G", "x.npy": f"{B200} --rate 2.4M"}
    assert decodes(f"{name} {options.get(name, '--freq 5.8G')}") == []


@pytest.mark.parametrize(
    "name", ["x.npz", "x.cf32.gz", "x.zip", "x.flac", "x.CSV", "x.h5", "x.hdr", "x.sc12", "x.tar"]
)
def test_tx_refuses_a_format_that_it_does_not_write(name):
    Path(name).write_bytes(b"earlier")
    with pytest.raises(ValueError, match="does not write"):
        run(f"tx --in in --iq {name}")
    assert Path(name).read_bytes() == b"earlier" and len(os.listdir()) == 2


@pytest.mark.parametrize(
    "options",
    [
        "x.wav --format sc8",
        "x.mat --format sc16",
        "x.sdriq --format cf32",
        "x.wav --rate 2400000.4",
    ],
)
def test_tx_says_what_a_format_can_hold(options):
    with pytest.raises(ValueError) as caught:
        run(f"tx --in in {B200} --iq {options}")
    assert os.listdir() == ["in"]
    advised = re.search(r"use (--\w+ \w+)", str(caught.value))[1]
    run(f"tx --in in {B200} --iq {options} {advised}")
    decodes(f"{options.split()[0]} {B200}")


def test_tx_writes_no_pair_under_another_name_than_was_given():
    with pytest.raises(ValueError, match="lower case"):
        run("tx --in in --iq x.SIGMF-META")


def test_tx_leaves_no_header_to_describe_other_samples(sent):
    recorders.file_meta(Path("x.dat"), sent, 1e6, detached=True)
    with pytest.raises(ValueError, match=r"x\.dat\.hdr beside it.*Remove"):
        run("tx --in in --iq x.dat")
    os.remove("x.dat.hdr")
    run("tx --in in --iq x.dat")
    decodes("x.dat")


@pytest.mark.parametrize(
    ("rate", "offset_hz"),
    [(2e6, 490e3), (2.4e6, -550e3), (10e6, 4.3e6), (61.44e6, -25e6), (520e6, 100e6)],
)
def test_an_offset_is_found_and_then_taken_out(sent, rate, offset_hz):
    recorded(sent, rate, offset_hz).tofile("x.cf32")
    advised = follow(f"x.cf32 {B200} --rate {rate}")
    assert float(advised.removeprefix("--offset ")[:-1]) == pytest.approx(offset_hz / 1e6, abs=1e-3)


def test_the_centre_that_each_format_states(sent):
    wide = recorded(sent, 8e6, -2.5e6)
    recorders.wav(Path("x.wav"), wide, 8_000_000, before=recorders.auxi(917_500_000))
    recorders.sdriq(Path("x.sdriq"), wide, 8_000_000, 917_500_000, 24)
    recorders.sigmf_pair(Path("x"), wide, 8e6, [(0, 917.5e6)])
    recorders.file_meta(Path("x.dat"), wide, 8e6, tags=[(0, "rx_freq", 917.5e6)])
    recorders.mat73("x.mat", {"rx": wide[:, None], "Fs": 8e6, "Fc": 917.5e6})
    for name in ("x.wav", "x.sdriq", "x.sigmf-meta", "x.dat", "x.mat"):
        assert decodes(f"{name} {B200} --freq 915M") == []
    assert "917500000 Hz" in complaint(f"x.wav {B200} --freq 2.45G")
    assert "--freq is not used" in decodes(f"x.wav {B200} --freq 1G --offset -2.5MHz")[0]


@pytest.mark.parametrize(
    ("centre", "bands", "offset_hz"),
    [
        (915e6, [(916.4e6, 917.6e6)], 2e6),
        (None, [(-2.6e6, -1.4e6)], -2e6),
        (915e6, [(-2.6e6, -1.4e6)], -2e6),
        (915e6, [(912e6, 913e6), (913e6, 913.01e6), (1, "a"), (916.3e6, 917.7e6)], 2e6),
        (915e6, [(916.5e6, 917.5e6)], 0),
    ],
    ids=["at RF", "at baseband", "relative", "among others", "only another signal"],
)
def test_annotations_give_the_offset(sent, centre, bands, offset_hz):
    captures = [(0, centre)] if centre else []
    recorders.sigmf_pair(Path("x"), recorded(sent, 8e6, offset_hz), 8e6, captures, bands)
    assert decodes(f"x {B200}") == []


def test_a_recorder_that_was_retuned_is_followed(sent):
    cut = 4 * (500 + otfs.Link.preset("b200").burst_len)
    wide = np.append(recorded(sent, 8e6)[:cut], recorded(sent, 8e6, -2e6)[cut:])
    recorders.sigmf_pair(Path("x"), wide, 8e6, [(0, 915e6), (cut, 917e6)])
    assert "give its carrier with --freq" in complaint(f"x {B200}")
    assert decodes(f"x {B200} --freq 915M") == []


def test_offsets_that_cannot_be(sent):
    recorded(sent, 8e6, 2e6).tofile("x.cf32")
    assert "does not state it: give --offset" in complaint(f"x.cf32 {B200} --rate 8M --freq 1G")
    assert "give the recording's --rate" in complaint(f"x.cf32 {B200} --offset 2M")
    assert "only within 3.5 MHz" in complaint(f"x.cf32 {B200} --rate 8M --offset 3.51M")
    assert follow(f"x.cf32 {B200} --rate 8M --offset -2M") == "--offset 2M"
    assert "leave out --variable" in complaint("x.cf32 --variable x")


@pytest.mark.parametrize(
    ("rate", "offset_hz", "swap", "options", "advised"),
    [
        (2e6, 0, True, B200, "--swap-iq"),
        (8e6, 2e6, True, f"{B200} --rate 8M", "--swap-iq --offset 2M"),
        (2e6, 0, False, "", B200),
        (2e6, 0, True, "", f"{B200} --swap-iq"),
        (2e6, 0, False, "--rate 20M", f"{B200} --rate 2M"),
        (15.36e6, 0, False, "", f"{B200} --rate 15.36M"),
        (10e6, -3e6, False, "--rate 10M", f"{B200} --offset -3M"),
        (10e6, 3e6, False, B200, "--rate 10M --offset 3M"),
        (8e6, 0, False, f"{B200} --rate 8M --offset 2M", "--offset 0M"),
    ],
)
def test_mistakes_alone_and_together(sent, rate, offset_hz, swap, options, advised):
    wide = recorded(sent, rate, offset_hz)
    np.save("x.npy", columns(wide)[:, :: -1 if swap else 1])
    assert follow(f"x.npy {options}") == advised


def test_a_rate_that_no_preset_fits():
    np.ones(1000, "c8").tofile("x.cf32")
    assert "no preset fits that rate. Record at 2 M" in complaint(f"x.cf32 {B200} --rate 1M")
    assert complaint("x.cf32 --rate 1.01M").endswith("check --rate and --preset")


def test_a_swap_that_is_not_needed(sent):
    sent.tofile("x.cf32")
    assert "leave out --swap-iq" in complaint(f"x.cf32 {B200} --swap-iq")
    decodes(f"x.cf32 {B200}")


def test_a_wav_file_that_is_too_slow_for_the_link(sent):
    soundfile.write("x.wav", columns(sent), 2_000_000)
    assert follow("x.wav") == B200
    soundfile.write("x.wav", columns(sent), 48_000)
    assert complaint(f"x.wav {B200}").endswith("use --rate 2M")
    decodes(f"x.wav {B200} --rate 2M")


def test_noise_gets_no_advice():
    air.noise(np.random.default_rng(0), 50_000, 0.01).astype("c8").tofile("x.cf32")
    assert "use --" not in complaint(f"x.cf32 {B200} --rate 8M")


@pytest.mark.parametrize("gain", [0.2, 1, 2.5])
@pytest.mark.parametrize("code", ["i1", "u1", "<i2", ">i2", "<u2", "<i4"])
@pytest.mark.parametrize("name", ["x.bin", "x.sc16"])
def test_the_sample_format_that_is_advised_decodes(sent, name, code, gain):
    if (name, code) == ("x.sc16", "<i2"):
        name = "x.cs8"
    integers(2 * gain * recorded(sent, 2e6), code).tofile(name)
    advised = re.search(
        r"(?:use --format|name the sample format) (\w+)", complaint(f"{name} {B200}")
    )
    decodes(f"{name} {B200} --format {advised[1]}")


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("xz", lzma)])
def test_the_program_that_is_advised_unpacks(sent, suffix, module):
    Path(f"x.cf32.{suffix}").write_bytes(module.compress(sent.tobytes()))
    command = re.search("unpack it with '(.*)'", complaint(f"x.cf32.{suffix}"))[1]
    subprocess.run([*command.split(), f"x.cf32.{suffix}"], check=True)
    decodes(f"x.cf32 {B200}")


def test_an_archive_of_several_recordings_and_half_of_a_pair(sent):
    os.mkdir("all")
    for name in "ab":
        recorders.sigmf_pair(Path("all", name), sent, 2e6)
    with tarfile.open("x.sigmf.gz", "w:gz", compresslevel=1) as archive:
        archive.add("all")
    shutil.rmtree("all")
    assert "unpack it, and name one recording" in complaint("x.sigmf.gz")
    subprocess.run(["tar", "xf", "x.sigmf.gz"], check=True)
    decodes(f"all/b {B200}")
    os.remove("all/a.sigmf-meta")
    assert "rename the data to end in .cf32" in complaint("all/a.sigmf-data")
    os.rename("all/a.sigmf-data", "a.cf32")
    decodes(f"a.cf32 {B200} --rate 2M")


def test_what_is_saved_again_as_advised_decodes(sent):
    np.savetxt("x.csv", columns(sent), delimiter=",")
    assert "numpy.save" in complaint("x.csv")
    np.save("x.npy", np.loadtxt("x.csv", delimiter=","))
    decodes(f"x.npy {B200}")
    scipy.io.savemat("x.mat", {"rx": sent, "tx": 0 * sent}, format="4")
    assert "-v7" in complaint("x.mat")
    scipy.io.savemat("x.mat", {"rx": sent, "tx": 0 * sent}, do_compression=True)
    assert "--variable NAME" in complaint("x.mat")
    decodes(f"x.mat {B200} --variable rx")
    soundfile.write("x.wav", sent.real, 2_000_000)
    assert "has 1 channel, and I and Q need 2" in complaint("x.wav")


def test_the_installed_command_and_a_wav_file_in_a_pipe(sent):
    recorders.wav(Path("x.wav"), recorded(sent, 8e6, -2e6), 8_000_000)
    options = ["--out", "out", "--preset", "b200"]
    with subprocess.Popen(["cat", "x.wav"], stdout=subprocess.PIPE) as cat:
        done = gr_otfs("rx", "--iq", "-", *options, stdin=cat.stdout, status=2)
    assert "carries a WAV file: save that to a file" in done.stderr
    gr_otfs("rx", "--iq", "x.wav", *options, "--offset", "-2M")
    assert Path("out").read_bytes() == DATA


@pytest.mark.parametrize("seed", range(8))
def test_a_faded_band_is_found_beside_a_tone_and_a_stronger_signal(sent, seed):
    rng = np.random.default_rng(seed)
    offset_hz = rng.uniform(0, 4e6)
    wide = recorded(air.eva(rng, sent, 2e6), 10e6, offset_hz, 10, seed)
    wide += np.exp(-0.9j * np.arange(len(wide))).astype("c8")
    wide += recorded(resample_poly(air.noise(rng, len(sent), 9), 4, 1)[: len(sent)], 10e6, -3e6, 99)
    found = 10e6 * np.array(find_bands(wide, 0.1)[:4])
    assert abs(found - offset_hz).min() < 1e6 / 8


def test_the_mixer_runs_on_through_chunks_and_retuning():
    chunks = np.split(np.ones(5000, "c8"), [1, 700, 700, 3000])
    shifted = np.concatenate(list(centred(chunks, [Offset(0, 123.4), Offset(1000, -77.7)], 1e3)))
    hertz = np.where(np.arange(5000) < 1000, 123.4, -77.7)
    expected = np.exp(-2j * np.pi * (np.cumsum(hertz) - hertz) / 1e3)
    np.testing.assert_allclose(shifted, expected, atol=1e-5)
