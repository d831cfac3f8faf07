# SPDX-License-Identifier: GPL-3.0-or-later
"""What spoiled a frame, and the cure."""

import math
from typing import NamedTuple

import numpy as np

from ..common.units import with_prefix
from ..csi.joint import JointState
from ..link.settings import Link
from ..reception.bursts import Reception
from ..reception.decoder import FrameDecoder
from ..reception.readings import read_frames
from ..sync.interference import Effort, Interference, suppress
from ..sync.level import ADVICE
from ..sync.synchronize import MAX_OFFSET
from .symptoms import Band, Symptoms, occupied_band, spectrum_of

MAX_DOPPLER = {1: 0.343, 2: 0.143}  # cycles a symbol, on either side of the centre, by streams
PULSE_TAILS = 5  # chips of the prefix that the pulses' own length takes
_FAST = 0.17  # cycles a symbol, root mean square: from which the channel's speed costs SNR
_GOOD_SNR = 100.0  # above which a frame that arrived is not worth a word
_WEAK_ANTENNA = 0.05  # of the best antenna's SNR
_RANK_ONE = 0.03  # the determinant of H^H H, over its largest for that power
_MOVE = "lower the MCS, or move to another frequency"
_OWN_NOISE = 4.0  # times the noise of the silence: the error then comes with the signal


class Finding(NamedTuple):
    """A cause's short name, and a sentence or two for the user."""

    cause: str
    advice: str


NOTHING_WRONG = Finding("none", "")


def examine(link: Link, decoder: FrameDecoder, reception: Reception) -> Finding:
    """Why a frame was lost or, if it arrived, what holds its SNR down."""
    arrival, outcome, snr = reception.arrival, reception.outcome, reception.quality.snr
    lost, found = outcome.payload is None, arrival.interference
    if found and _is_own_leak(link, found, arrival.frequency):
        found = None
    if arrival.level.clipped(link.burst_len):
        return Finding("clipping", ADVICE["clipping"])
    if several := _antennas(link, reception):
        return several
    if not lost and (found or snr > _GOOD_SNR):
        return _interference(link, found, "it is being suppressed") if found else NOTHING_WRONG
    if outcome.fault.startswith("it is of air format"):
        return Finding("format", f"a header was refused, since {outcome.fault}: upgrade gr-otfs")
    if not outcome.header and (off := _off_centre(link, reception)):
        return off
    if reception.attempt.burst.effort == Effort.OFF:
        _, left = suppress(
            link.layout, reception.attempt.samples, arrival.frequency, Effort.THOROUGH
        )
        if left and not _is_own_leak(link, left, arrival.frequency):
            return _interference(link, left, "turn its suppression on")
    if found and found.lost_share * snr > 0.25:
        return _interference(link, found, _MOVE)
    if lost and (part := _weak_part(link, decoder, reception)):
        return part
    attempt, snrs = reception.attempt, reception.antenna_snrs
    if attempt.samples.ndim == 2:  # judge by the best antenna
        best = int(np.argmax(snrs or [0]))
        attempt = attempt._replace(samples=attempt.samples[best])
        snr *= snrs[best] / max(sum(snrs), 1e-9) if snrs else 1
    symptoms = Symptoms(link.layout, attempt)
    silence = symptoms.silence
    if silence.is_narrow and silence.snr < 20 * max(snr, 1):
        where = _hertz(link, silence.frequency, "+")
        return Finding("interference", f"interference around {where}: {_MOVE}")
    self_made = silence.snr > 8
    if outcome.header:
        self_made = symptoms.has_silence and silence.snr > _OWN_NOISE * snr
    if not (lost or self_made):
        return NOTHING_WRONG
    if channel := _past_the_limits(link, reception, symptoms, self_made):
        return channel
    if not self_made:
        return _noise(reception)
    if found:
        return _interference(link, found, _MOVE)
    if not outcome.header:
        return Finding(
            "grid",
            "bursts are strong, but no header decodes: both ends need the same grid, spacing, "
            "waveform, pilots and streams. In a simulation, the channel's sample rate must be the "
            f"link's, {with_prefix(link.sample_rate, 'Hz')}",
        )
    if abs(arrival.frequency) > MAX_OFFSET:
        return _offset(link, arrival.frequency)
    return Finding(
        "distortion",
        f"distortion: the noise would allow an SNR of {_db(silence.snr):.0f} dB, and frames have "
        f"{_db(snr):.0f}. Lower the transmit gain or the amplitude, since an amplifier may be "
        "compressing; if that does not help, set an LO offset against IQ imbalance",
    )


def examine_band(link: Link, band: Band | None) -> Finding:
    """What the spectrum of a stream without bursts says."""
    if band and (offset := _signal_off_centre(link, band)):
        return offset
    advice = "no burst was found: check the frequency, the sample rate and the gains"
    if band and band.width < 0.7:
        advice += (
            f". Something {_hertz(link, band.width)} wide is heard at "
            f"{_hertz(link, band.centre, '+')}: a narrower preset, or interference"
        )
    return Finding("no_signal", advice)


def _antennas(link: Link, reception: Reception) -> Finding | None:
    """An antenna that is of no use, streams that cannot be told apart, or a nulled interferer."""
    snrs, first = reception.antenna_snrs, reception.first
    if not snrs or max(snrs) < 1:
        return _nulled(reception) if snrs else None
    worst, lost = int(np.argmin(snrs)), reception.outcome.payload is None
    useful = sum(snr > _WEAK_ANTENNA * max(snrs) for snr in snrs)
    if useful < len(snrs) and not (lost and useful >= link.streams):
        level, loudest = reception.arrival.antenna_levels[worst].dbfs, reception.arrival.level.dbfs
        what = "is noisy" if level > loudest - 6 else "hears little or nothing"
        need = (
            f", and {link.streams} streams need as many antennas" if useful < link.streams else ""
        )
        return Finding(
            "antenna",
            f"antenna {worst} {what}{need}: its SNR is {_db(snrs[worst]):.0f} dB beside "
            f"{_db(max(snrs)):.0f}. Check its cable, port and gain",
        )
    channel = first.channel[first.row : first.row + 1]
    if isinstance(channel, JointState) and channel.streams == 2:
        powers = channel.subcarrier_powers[0]
        independent = np.mean(powers[0] * powers[1] - channel.overlap[0]) / np.mean(
            powers.mean(axis=0) ** 2
        )
        if (
            independent < _RANK_ONE + 2 * channel.noise_var[0]
            and (lost or independent < _RANK_ONE)
            and max(snrs) > 5
        ):
            return Finding(
                "rank",
                "the channel has rank one, so the two streams cannot be told apart: check both "
                "transmit antennas, move or cross the antennas, or send one stream",
            )
    return _nulled(reception)


def _nulled(reception: Reception) -> Finding | None:
    if reception.outcome.payload is not None and reception.quality.snr > 3 * sum(
        reception.antenna_snrs
    ):
        return Finding("interference", "interference from another direction; it is being nulled")
    return None


def _past_the_limits(
    link: Link, reception: Reception, symptoms: Symptoms, self_made: bool
) -> Finding | None:
    """An echo past the prefix, or a channel too fast for the pilots."""
    layout, snr = link.layout, reception.quality.snr
    delays, shares = symptoms.paths()
    spread = symptoms.doppler_spread(delays.max())
    # The chirp takes a Doppler shift for delay, which only short symbols notice.
    span = np.ptp(delays) - min(3 * spread * 256, 8)
    room = layout.clean_taps - PULSE_TAILS + 1
    held = max(shares[(delays >= first) & (delays <= first + room)].sum() for first in delays)
    if span > room and (1 - held) * snr > 0.1:
        return _echo(link, float(np.ptp(delays)))
    if reception.outcome.header:
        spread = max(spread, reception.quality.doppler_spread)
    if self_made and spread * layout.grid.symbol_len * layout.streams > _FAST:
        limit = _hertz(link, MAX_DOPPLER[link.streams] / layout.grid.symbol_len)
        return Finding(
            "doppler",
            f"the Doppler spread is too wide: this link follows shifts of up to {limit}, and less "
            "with a dense constellation. Shorten the symbols: halve the delay bins and double the "
            "spacing. In a simulation, check first that the channel has the link's sample rate",
        )
    return None


def _echo(link: Link, span: float) -> Finding:
    prefix = max(math.ceil(span) + PULSE_TAILS, 8)
    cure = f"use a prefix (guard_len) of {prefix}"
    if 4 * prefix > link.grid.delay_bins:  # the pilot is no longer than a quarter of a symbol
        rows = 2 ** math.ceil(math.log2(4 * prefix))
        cure += f" with {rows} delay bins and a spacing of {link.chip_rate / rows:.10g} Hz"
    return Finding(
        "echo",
        f"an echo comes {1e6 * span / link.chip_rate:.3g} microseconds after the first path, "
        f"past what the prefix holds: at both ends, {cure}",
    )


def _off_centre(link: Link, reception: Reception) -> Finding | None:
    burst, alignment = reception.attempt[:2]
    band = occupied_band(spectrum_of(burst.samples[..., round(alignment.start) :].ravel()))
    return band and _signal_off_centre(link, band)


def _signal_off_centre(link: Link, band: Band) -> Finding | None:
    is_ours = 0.8 < band.width < 1.45
    return _offset(link, band.centre) if is_ours and abs(band.centre) > MAX_OFFSET else None


def _offset(link: Link, frequency: float) -> Finding:
    return Finding(
        "offset",
        f"the frequency offset is about {_hertz(link, frequency, '+')}, past this link's limit of "
        f"{_hertz(link, MAX_OFFSET)}: move the receiver's frequency by that much",
    )


def _noise(reception: Reception) -> Finding:
    header = reception.outcome.header
    what = (
        f"{header.mcs.name}: raise the gains, or lower the MCS"
        if header
        else "any header: raise the gains"
    )
    return Finding("noise", f"an SNR of {_db(reception.quality.snr):.0f} dB is too low for {what}")


def _interference(link: Link, found: Interference, cure: str) -> Finding:
    pulses = f"pulses, {found.pulse_share:.1%} of the time"
    power, what = max(
        (found.tone_power, f"a tone at {_hertz(link, found.tone_frequency, '+')}"),
        (found.band_power, f"a signal around {_hertz(link, found.band_frequency, '+')}"),
        (
            found.pulse_power
            / max(found.pulse_share, 1e-3)
            * (found.pulse_power > found.power / 2),
            pulses,
        ),
    )
    return Finding(
        "interference", f"interference: {what}, at {_db(power):+.0f} dB to the signal; {cure}"
    )


def _is_own_leak(link: Link, found: Interference, carrier: float) -> bool:
    """The transmitter's oscillator leaks a weak tone at its carrier."""
    near = abs(found.tone_frequency - carrier) * link.grid.symbol_len < 1
    return near and 0.9 * found.power < found.tone_power < 1


def _weak_part(link: Link, decoder: FrameDecoder, reception: Reception) -> Finding | None:
    """A detector or an estimator that loses a frame which the usual one decodes."""
    layout, detector, estimator = link.layout, decoder.detector, decoder.estimator
    if not decoder.can_be_rough and _decodes(
        FrameDecoder(layout, "mmse", estimator=estimator), reception
    ):
        return Finding(
            "detector", f"{detector.name} loses frames that mmse decodes: use mmse or turbo"
        )
    if estimator and estimator.name != layout.pilots.estimator and layout.pilots.known.any():
        usual = FrameDecoder(layout, "mmse")
        if _decodes(usual, reception):
            return Finding(
                "detector", f"the estimator {estimator.name} loses frames that the usual one saves"
            )
    return None


def _decodes(decoder: FrameDecoder, reception: Reception) -> bool:
    return read_frames(decoder, [reception.attempt])[0].first.outcome.payload is not None


def _hertz(link: Link, cycles: float, sign: str = "") -> str:
    """Cycles a chip as a frequency of two digits, so that messages repeat."""
    return sign * (cycles > 0) + with_prefix(float(f"{cycles * link.chip_rate:.2g}"), "Hz")


def _db(ratio: float) -> float:
    return 10 * math.log10(min(max(ratio, 1e-3), 1e10))
