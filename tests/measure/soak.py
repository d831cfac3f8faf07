# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends frames back to back through the virtual radio, and watches losses and memory."""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

from gnuradio import otfs
from support.radio import PrivateAir

MCS = "16qam-1/2"


def megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) // 1024 if "VmRSS" in status else 0


def soak(sample_rate, seconds, folder):
    link = otfs.Link(spacing_hz=sample_rate / 1024)
    frames = round(seconds * sample_rate / link.burst_len)
    size = frames * (link.payload_bytes(MCS) - 18)
    options = ["--freq", "2.45G", "--spacing", link.spacing_hz, "--json"]
    with PrivateAir(folder) as air, open(Path(folder) / "log", "w") as log:
        device = air.device(model="b200", noise_db=-31)  # an SNR of 22 dB
        receiver = air.start(
            ["gr_otfs", "rx", "--usrp", device, "--out", "/dev/null", *options], stderr=log
        )
        air.wait_for("rx_start", receiver)
        data = subprocess.Popen(["head", "-c", str(size), "/dev/urandom"], stdout=subprocess.PIPE)
        command = ["gr_otfs", "tx", "--usrp", device, "--in", "-", "--mcs", MCS, *options]
        sender, memory = air.start(command, stdin=data.stdout, stderr=log), []
        while receiver.poll() is None and sender.poll() is None:
            memory.append((megabytes(receiver), megabytes(sender)))
            time.sleep(1)
        result = json.loads(receiver.communicate()[0])
        print(
            f"{frames} frames sent, {len(air.events('underflow'))} underflows; {result['receiver']}"
        )
        print(f"complete: {result['complete']}")
        print(f"MB of receiver and transmitter, each tenth: {memory[2 :: len(memory) // 10 + 1]}")
        print(f"at most: {max(memory)[0]} and {max(sent for _, sent in memory)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=15.36e6, help="in samples a second")
    parser.add_argument("--seconds", type=float, default=600)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        soak(arguments.rate, arguments.seconds, scratch)
