# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs doctor --loop`: try a full-duplex radio through its own cable or antennas."""

import argparse
import json
import os
import platform
import shlex
import subprocess
import sys
from typing import Any

from ...common.errors import Message
from ..quantities import add_number
from ..radio_options import LIVE, add_radio_choice, add_radio_options, chosen_radio, refuse_unused
from ..report import DONE, INCOMPLETE, Report
from .probe import PACKAGE

Trial = dict[str, Any]

_PRESETS = ("b200", "default", "wide")  # slowest first
_SHARED = ("freq", "lo_offset", "clock_source")
_OF_TX = ("antenna", "subdev", "lead_in")
_OF_RX = ("rx_antenna", "rx_subdev")
_OPTIONS = (*LIVE, *_SHARED, *_OF_TX, *_OF_RX, "attenuator_db")
_TRIAL_LIMIT_S = 180  # a radio may load its FPGA, and wait for a GPSDO
_TRIAL = """
import json, os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_DFL)
sys.path[:] = filter(None, sys.path)
import gnuradio
gnuradio.__path__.insert(0, sys.argv[1])
from gnuradio.otfs.cli.doctor.loop_trial import trial
from gnuradio.otfs.common.errors import message_of
try:
    answer = trial(*json.loads(sys.argv[2]))
except ValueError as error:
    answer = {"error": message_of(error).pieces}
print("\\n" + json.dumps(answer), flush=True)
"""


def add_loop_options(parser: argparse.ArgumentParser) -> None:
    """Declare those that go with --loop."""
    add_radio_choice(parser, live_only=True)
    group = add_radio_options(parser, True, True, for_each_channel=False, gains=False)
    meaning = "the least loss from the transmit port to the receive port; it limits the gain"
    add_number(group.add_argument, "attenuator_db", meaning)


def refuse_loop_options(args: argparse.Namespace) -> None:
    """Without --loop they would be ignored."""
    for name in _OPTIONS:
        if vars(args)[name] is not None:
            raise ValueError(f"{_flag(name)} goes with --loop only")


def run_loop(args: argparse.Namespace) -> Report:
    """Try each preset until one fails. The status is 1 if none holds."""
    if args.find_radios is not None:
        raise ValueError("--find-radios does not go with --loop")
    if all(vars(args)[kind] is None for kind in LIVE):
        raise ValueError("--loop needs a radio: give --usrp or --soapy")
    if args.attenuator_db is None:
        raise ValueError(
            "--loop needs --attenuator-db, the loss between the two ports, to keep the receiver "
            "safe. Use 30 dB or more in a cable; between antennas, give the least that it may be"
        )
    if not 0 <= args.attenuator_db <= 200:
        raise ValueError(f"--attenuator-db must be from 0 to 200, not {args.attenuator_db:g}")
    refuse_unused(args)
    first = _trial(args, _PRESETS[0], None)
    if "error" in first:
        raise ValueError(first["error"])
    if lead_in_s := first.get("longer_lead_in_s"):  # for the other presets, and the commands
        args = argparse.Namespace(**vars(args) | {"lead_in": lead_in_s})
    trials = [first]
    for preset in _PRESETS[1:]:
        if trials[-1].get("holds"):
            trials.append(_trial(args, preset, [first["gain_db"], first["rx_gain_db"]]))
    return _report(args, trials)


def _trial(args: argparse.Namespace, preset: str, gains: list[float] | None) -> Trial:
    doing = "raising the gains" if gains is None else "streaming"
    print(f"preset {preset}: {doing}", file=sys.stderr)
    question = json.dumps([{name: vars(args)[name] for name in _OPTIONS}, preset, gains])
    command = [sys.executable, "-c", _TRIAL, str(PACKAGE.parent), question]
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, timeout=_TRIAL_LIMIT_S)
        answer = {"preset": preset} | json.loads(done.stdout.splitlines()[-1])
        return answer | ({"error": Message(*answer["error"])} if "error" in answer else {})
    except subprocess.TimeoutExpired:
        return {"preset": preset, "error": f"the radio gave no answer in {_TRIAL_LIMIT_S} s"}
    except (ValueError, IndexError):
        error = f"the trial ended with status {done.returncode}: run gr_otfs doctor without --loop"
        return {"preset": preset, "error": error}
    finally:
        print(file=sys.stderr)  # a driver's U and O end no line


def _report(args: argparse.Namespace, trials: list[Trial]) -> Report:
    first = trials[0]
    fastest = next((each["preset"] for each in reversed(trials) if each.get("holds")), None)
    commands = _commands(args, first, fastest) if fastest else []
    computer = f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    warnings = list(dict.fromkeys(said for each in trials for said in each.get("warnings", [])))
    rows = [
        ("software", ", ".join(f"{name} {it}" for name, it in first["versions"].items())),
        ("computer", computer),
        *_loop_rows(args, first),
        *((each["preset"], _verdict(each)) for each in trials if first["heard"]),
        *(("warning", warning) for warning in warnings),
    ]
    lines = [f"{name:<10}{text}" for name, text in rows]
    if fastest:
        lines += ["", f"The fastest preset that holds is {fastest}. Next:", *commands]
    summary = ("gain_db", "rx_gain_db", "safe_gain_db", "level_dbfs", "snr_db", "delay_s")
    data = {"ok": bool(fastest), "preset": fastest, **{name: first.get(name) for name in summary}}
    data |= {"commands": commands, "computer": computer, "trials": trials, "warnings": warnings}
    return Report(data, "\n".join(lines), DONE if fastest else INCOMPLETE)


def _loop_rows(args: argparse.Namespace, trial: Trial) -> list[tuple[str, str]]:
    kind, device = chosen_radio(args)
    ports = f"{trial['transmitter']['antenna']} to {trial['receiver']['antenna']}"
    gains = f"transmit {trial['gain_db']:g} dB, receive {trial['rx_gain_db']:g} dB"
    limit = f"{args.attenuator_db:g} dB of attenuation allows a transmit gain of"
    rows = [
        ("radio", f"--{kind} {shlex.quote(device)}, at {args.freq / 1e6:.10g} MHz, from {ports}"),
        ("gains", f"{gains}; {limit} {trial['safe_gain_db']:g}"),
    ]
    if "fault" in trial:
        return [*rows, ("FAULT", trial["fault"])]
    if not trial["heard"]:
        cure = (
            f"check the cable or the antennas from {ports}, and that they suit --freq. If the "
            "true loss is more than --attenuator-db says, give that"
        )
        return [*rows, ("FAULT", f"nothing came back, even at those gains: {cure}")]
    rows.append(("signal", f"{trial['level_dbfs']:.0f} dBFS, SNR {trial['snr_db']:.0f} dB"))
    if lead_in_s := trial.get("longer_lead_in_s"):
        rows.append(
            ("lead-in", f"the radio is slow to start a burst: give --lead-in {lead_in_s:g}")
        )
    return rows


def _verdict(trial: Trial) -> str:
    if "error" in trial:
        return f"cannot run: {trial['error']}"
    if not trial["heard"]:
        return f"does not hold: {trial.get('fault', 'nothing came back')}"
    rate, delay_s = trial["receiver"]["sample_rate"], trial["delay_s"]
    delay = "unknown, since gr-soapy times no bursts"
    if delay_s is not None:
        delay = f"{round(delay_s * 1e6, 2) + 0:.2f} us ({round(delay_s * rate, 1) + 0:.1f} samples)"
    counts = f"{trial['delivered']} of {trial['frames']} frames at {rate / 1e6:.6g} Msamples/s"
    if trial["holds"]:
        return f"holds: {counts}; loop delay {delay}"
    return f"does not hold: {counts}; loop delay {delay}; {trial['cause']}"


def _commands(args: argparse.Namespace, trial: Trial, preset: str) -> list[str]:
    def words(*names: str) -> list[str]:
        given = [(name, value) for name in names if (value := vars(args)[name]) is not None]
        return [word for name, value in given for word in (_flag(name), _typed(value))]

    radio = [*words(*LIVE, *_SHARED), "--preset", preset]
    tx = ["--gain", _typed(trial["gain_db"]), *words(*_OF_TX)]
    rx = ["--rx-gain", _typed(trial["rx_gain_db"]), *words(*_OF_RX)]
    plan = ["--waveform", "otfs", "ofdm", "--out", "run.html"]
    return [
        shlex.join(["gr_otfs", "measure", "both", *radio, *tx, *rx, *plan]),
        shlex.join(["gr_otfs", "rx", "--out", "COPY", *radio, *rx]),
        shlex.join(["gr_otfs", "tx", "--in", "FILE", *radio, *tx]),
    ]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _typed(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return f"{value / 1e6:.12g}M" if abs(value) >= 1e3 else f"{value:g}"
