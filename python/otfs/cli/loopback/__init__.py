# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs loopback`: data through the paper's modem and a moving channel, in a real flowgraph."""

import argparse
import contextlib
import dataclasses
import io
import math
import time
from typing import Any, BinaryIO

import numpy as np
from gnuradio import blocks, gr

from ...blocks.channel import channel_model
from ...blocks.equalizer import equalizer
from ...blocks.flowgraph import run_to_end
from ...blocks.modem import demodulator, modulator
from ...channels.paths import Paths
from ...channels.profiles import PROFILES, fading_paths
from ...coding.constellation import BITS_PER_SYMBOL
from ...coding.mcs import Mcs
from ...common.checks import real_number, whole_number
from ...common.claims import claimed, refuse_overlap
from ...common.draft import replaced_on_success
from ...common.streams import is_terminal, open_input
from ...common.terminal import escaped
from ...common.units import with_prefix
from ...common.vocabulary import term
from ...detectors import METHODS
from ...detectors.linear import DEFAULT_MAX_GAIN_DB
from ...dsp.grid import GUARDS, Grid
from ...experiment.values import ceiling_db
from ..options import add_choice, add_count, add_grid_options, add_part, code_files, grid_from
from ..quantities import add_number, parsed_by
from ..report import DONE, INCOMPLETE, Report, describe_ceiling
from .ends import ByteSink, ByteSource


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--in", dest="source", metavar="FILE", help="what to send; - is a pipe (default: random)")
    add("--out", metavar="FILE", help="where to write what arrives; - is a pipe")
    add_count(add, "frames", None, "random frames to send, without --in (default 100)", default=100)
    add("--plot", nargs="?", const="loopback.png", metavar="FILE", help="save a picture (PNG, PDF)")
    add = add_grid_options(parser)
    add_choice(
        add,
        "guard",
        GUARDS,
        "a cyclic prefix or zeros, for each symbol or (r) for the frame (default cp)",
    )
    add = parser.add_argument_group("modem").add_argument
    add(
        *term("mcs").flags,
        dest="modulation",
        type=parsed_by(_uncoded),
        choices=BITS_PER_SYMBOL,
        default="qpsk",
        help="the constellation; there is no code (default qpsk)",
    )
    add_part(add, "detector", METHODS, "mmse", dest="method", default="mmse")
    add(
        "--max-gain-db",
        default=DEFAULT_MAX_GAIN_DB,
        metavar="DB",
        help="the ceiling on zf's noise gain; off for none (default %(default)g)",
    )
    add("--window", default="rect", help="rect (default), tukey, hann, hamming or chebyshev")
    add = parser.add_argument_group("channel").add_argument
    add_choice(add, "channel", PROFILES, "the fading profile (default eva)", default="eva")
    add_number(add, "speed_kmh", "of the terminal (default 500)", default=500.0)
    add_number(
        add, "carrier_hz", "with the speed, sets the Doppler shifts (default 4G)", default=4e9
    )
    add_number(add, "snr_db", "symbol energy over noise variance (default 40)", default=40.0)
    add_count(add, "seed", None, "of the data, channel and noise (default 0)", default=0)


def _uncoded(text: str) -> str:
    mcs = Mcs.parse(text)
    if mcs.rate != 1:
        raise ValueError(
            f"loopback has no code: give {mcs.modulation}, or use gr_otfs ber for {mcs}"
        )
    return mcs.modulation


def run(args: argparse.Namespace) -> Report:
    """Run the flowgraph. The status is 1 if a file arrived with errors."""
    grid = grid_from(args, Grid())
    args.max_gain_db = ceiling_db("max_gain_db", args.max_gain_db)
    spacing = real_number("--spacing", 15e3 if args.spacing is None else args.spacing, 1)
    sample_rate = spacing * grid.delay_bins
    paths = fading_paths(args.channel, sample_rate, args.speed, args.carrier, args.seed)
    with contextlib.ExitStack() as files:
        source, out, picture = _open_files(args, files)
        source = source or _random(args, grid)
        sink, before, seconds = _run_flowgraph(args, grid, paths, source, out)
        if picture:
            from .plot import save_plot  # Matplotlib is slow to import

            last = paths.advanced((sink.frames - 1) * grid.frame_len)
            save_plot(picture, args, grid, sample_rate, last, before, sink.last_symbols)
    frames = max(sink.frames, 1)
    names = ("modulation", "method", "max_gain_db", "window", "channel", "seed")
    data = {
        **dataclasses.asdict(grid),
        **{name: getattr(args, name) for name in names},
        "sample_rate": sample_rate,
        "speed_kmh": args.speed,
        "carrier_hz": args.carrier,
        "snr_db": args.snr,
        "frames": sink.frames,
        "bits": sink.bits,
        "bit_errors": sink.bit_errors,
        "ber": sink.bit_errors / max(sink.bits, 1),
        "evm_percent": 100 * math.sqrt(sink.error_power / frames),
        "samples_per_s": sink.frames * grid.frame_len / seconds,
        "bits_per_s": sink.bits / seconds,
    }
    damaged = bool(args.source and sink.bit_errors)
    return Report(data, _text(data, args, damaged), INCOMPLETE if damaged else DONE)


def _open_files(args: argparse.Namespace, files: contextlib.ExitStack) -> list[BinaryIO | None]:
    """The input, the output and the picture; None for each that was not asked for."""
    written = {"--out": args.out, "--plot": args.plot}
    outputs = {f"{flag} {name}": [name] for flag, name in written.items() if name is not None}
    inputs = {} if args.source is None else {f"--in {args.source}": [args.source]}
    refuse_overlap(inputs | code_files(args), outputs)
    if args.plot is not None and is_terminal(args.plot):
        raise ValueError(f"--plot {args.plot} is a terminal: send the picture to a file or a pipe")
    files.enter_context(claimed(names[0] for names in outputs.values()))
    opened = [None if args.source is None else files.enter_context(open_input(args.source))]
    for name in written.values():
        opened.append(None if name is None else files.enter_context(replaced_on_success(name)))
    return opened


def _random(args: argparse.Namespace, grid: Grid) -> BinaryIO:
    size = grid.data_rows * grid.doppler_bins * BITS_PER_SYMBOL[args.modulation] // 8
    frames = whole_number("--frames", args.frames, 1, 2**28 // max(size, 1))
    return io.BytesIO(np.random.default_rng(args.seed).bytes(frames * size))


def _run_flowgraph(
    args: argparse.Namespace, grid: Grid, paths: Paths, data: BinaryIO, out: BinaryIO | None
) -> tuple[ByteSink, np.ndarray, float]:
    """Return the scores, the last frame before equalization, and the seconds taken."""
    noise_var = 10 ** (-real_number("--snr", args.snr, -100, 300) / 10)
    source = ByteSource(grid, args.modulation, data.read)
    sink, probe = ByteSink(source, out), blocks.probe_signal_vc(grid.cells)
    demodulated = demodulator(grid, args.window)
    chain = (
        source,
        modulator(grid),
        blocks.vector_to_stream(gr.sizeof_gr_complex, grid.frame_len),
        channel_model(paths, noise_var, args.seed, grid),
        demodulated,
        equalizer(
            grid,
            None,
            args.method,
            noise_var,
            args.window,
            unbiased=args.modulation not in ("bpsk", "qpsk"),
            constellation=args.modulation,
            max_gain_db=args.max_gain_db,
        ),
        sink,
    )
    top = gr.top_block()
    top.connect(*chain)
    top.connect(demodulated, probe)
    start = time.perf_counter()
    if not run_to_end(top):
        raise KeyboardInterrupt
    if error := sink.error or source.error or chain[-2].error:
        raise error
    if source.counters["failures"] or source.sent:
        raise OSError("the flowgraph stopped early; the cause is logged above")
    return sink, np.array(probe.level()), time.perf_counter() - start


def _text(data: dict[str, Any], args: argparse.Namespace, damaged: bool) -> str:
    lines = [
        "grid        {delay_bins} x {doppler_bins}, guard {guard} of {guard_len}, ".format(**data)
        + with_prefix(data["sample_rate"], "Hz"),
        "modem       uncoded {modulation}, window {window}, equalizer {method}".format(**data)
        + (f" ({describe_ceiling(args.max_gain_db)})" if args.method == "zf" else ""),
        f"channel     {args.channel.upper()} at {args.speed:g} km/h and "
        f"{with_prefix(args.carrier, 'Hz')}, SNR {args.snr:g} dB",
        "bit errors  {bit_errors} in {bits} (BER {ber:.3g}), {frames} frames".format(**data),
        "EVM         {evm_percent:.2f}%".format(**data),
        f"throughput  {with_prefix(data['samples_per_s'], 'samples/s')}, "
        + with_prefix(data["bits_per_s"], "bit/s"),
    ]
    if args.out:
        lines.append(f"wrote       {args.out}" + (", which has errors" if damaged else ""))
    if args.plot:
        lines.append(f"plot        {args.plot}")
    return "\n".join(map(escaped, lines))
