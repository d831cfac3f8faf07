# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR at which 1% of frames fail in white noise, beside floating-point sum-product."""

import argparse

import numpy as np
from gnuradio.otfs.coding.code import ChannelCode
from gnuradio.otfs.coding.ldpc import segment
from gnuradio.otfs.coding.mcs import ALL_MCS, Mcs
from support.ldpc import Reference, kernel_errors, sum_product_errors, transmit


def threshold_db(code, count_errors, start_db, frames):
    """Step up by 0.1 dB until under 1% of frames fail, and interpolate the logarithm."""
    previous = None
    for snr_db in start_db + np.arange(100) / 10:
        rng, errors, sent = np.random.default_rng(0), 0, 0
        while sent < frames and errors < frames // 50:
            errors += count_errors(*transmit(code, snr_db, 20, rng))
            sent += 20
        rate = max(errors, 0.5) / sent
        if rate < 0.01:
            if previous is None:
                return threshold_db(code, count_errors, start_db - 0.2, frames)
            return snr_db - 0.1 * np.log(0.01 / rate) / np.log(previous / rate)
        previous = rate
    raise RuntimeError("no threshold within 10 dB")


def print_thresholds(mcs, symbols, compare, frames=2000):
    code = ChannelCode.for_symbols(mcs, symbols)
    capacity_db = round(10 * np.log10(2 ** (8 * code.data_bytes / symbols) - 1), 1)
    ours = threshold_db(code, lambda *frame: kernel_errors(code, *frame), capacity_db, frames)
    cut = segment(code.data_bytes, code.coded_bits)
    print(f"{mcs} in {symbols} symbols, {cut}: {ours:.2f} dB", end="", flush=True)
    if compare:
        reference = Reference.of(code)
        start_db = round(ours - 0.2, 1)
        best = threshold_db(code, lambda *f: sum_product_errors(reference, *f), start_db, frames)
        print(f", sum-product {best:.2f} dB", end="")
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Find the SNR at which 1% of frames fail in AWGN.")
    parser.add_argument("symbols", type=int, help="in a frame")
    parser.add_argument("mcs", type=Mcs.parse, nargs="*", help="default: every coded one")
    parser.add_argument("--sum-product", action="store_true", help="compare; one block only")
    arguments = parser.parse_args()
    for chosen in arguments.mcs or [mcs for mcs in ALL_MCS if mcs.rate < 1]:
        print_thresholds(chosen, arguments.symbols, arguments.sum_product)
