# SPDX-License-Identifier: GPL-3.0-or-later
"""What spoiled a frame, and the cure: a table of rules, of which the first that applies wins."""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..common.errors import naming
from ..common.units import with_prefix
from ..link.framing import OtherFormatError
from ..link.settings import Link
from ..reception.batch import FrameResult
from ..reception.bursts import first_pass
from ..reception.decoder import FrameDecoder
from ..reception.retries import each_antenna_alone
from ..sync.interference import Effort, Interference, suppress
from ..sync.level import ADVICE
from ..sync.preamble import MAX_OFFSET
from .evidence import FrameEvidence
from .symptoms import Band, occupied_band, spectrum_of

MAX_DOPPLER = {1: 0.343, 2: 0.143}  # cycles a symbol, on either side of the centre, by streams
PULSE_TAILS = 5  # chips of the prefix that the pulses' own length takes
_FAST = 0.17  # cycles a symbol, root mean square: from which the channel's speed costs SNR
_GOOD_SNR = 100.0  # above which a frame that arrived is not worth a word
_WEAK_ANTENNA = 0.05  # of the best antenna's SNR
_IN_STEP = 3  # samples between antennas, of which the second stream's preamble explains two
_RANK_ONE = 0.03  # the determinant of H^H H, over its largest for that power
_MOST_TAILS = 0.02  # of the power: the most that pulses within the prefix have outside it
_MOVE = "lower the MCS, or move to another frequency"


class Cause(NamedTuple):
    """A cause's short name, and a sentence or two for the user."""

    cause: str
    advice: str


NOTHING_WRONG = Cause("none", "")
OUT_OF_STEP = Cause(
    "out_of_step",
    "the antennas are out of step: one gets each burst later than another, so they cannot be "
    "combined. Take all channels from one source block, started at one time, and give them the "
    "same filters and delays",
)


def examine(link: Link, decoder: FrameDecoder, frame: FrameResult) -> Cause:
    """Why a frame was lost or, if it arrived, what holds its SNR down. It never raises."""
    evidence = FrameEvidence(link, decoder, frame)
    for rule in RULES:
        try:
            with np.errstate(all="ignore"):
                if finding := rule(evidence):
                    return finding
        except Exception:  # a user's part may raise anything, and a cause is not worth a packet
            logging.getLogger(__name__).debug("the rule %s failed", rule.__name__, exc_info=True)
    return NOTHING_WRONG


def examine_band(link: Link, band: Band | None) -> Cause:
    """What the spectrum of a stream without bursts says."""
    if band and (offset := _signal_off_centre(link, band)):
        return offset
    advice = "no burst was found: check the frequency, the sample rate and the gains"
    if band and band.width < 0.7:
        advice += (
            f". Something {_hertz(link, band.width)} wide is heard at "
            f"{_hertz(link, band.centre, '+')}: a narrower preset, or interference"
        )
    return Cause("no_signal", advice)


def _clipping(it: FrameEvidence) -> Cause | None:
    return (
        Cause("clipping", ADVICE["clipping"]) if it.frame.level.clipped(it.link.burst_len) else None
    )


def _out_of_step(it: FrameEvidence) -> Cause | None:
    burst, snrs = it.frame.hypothesis.burst, it.frame.antenna_snrs
    if burst.out_of_step or min(snrs) >= _WEAK_ANTENNA * max(snrs):
        return OUT_OF_STEP if burst.out_of_step else None
    each = list(each_antenna_alone(it.link.layout, burst))
    alone = first_pass(it.decoder, each) if len(each) == len(snrs) else []
    is_better = alone and max(alone[int(np.argmin(snrs))].antenna_snrs) > 4 * max(min(snrs), 1)
    return OUT_OF_STEP if is_better and np.ptp([a.offset for a in alone]) > _IN_STEP else None


def _useless_antenna(it: FrameEvidence) -> Cause | None:
    snrs, streams = it.frame.antenna_snrs, it.link.streams
    useful, worst = sum(snr > _WEAK_ANTENNA * max(snrs) for snr in snrs), int(np.argmin(snrs))
    if max(snrs) < 1 or useful == len(snrs) or (it.is_lost and useful >= streams):
        return None
    level = it.frame.bodies.antenna_levels(it.frame.row)[worst]
    what = "is noisy" if level.dbfs > it.frame.level.dbfs - 6 else "hears little or nothing"
    need = f", and {streams} streams need as many antennas" if useful < streams else ""
    return Cause(
        "antenna",
        f"antenna {worst} {what}{need}: its SNR is {_db(snrs[worst]):.0f} dB beside "
        f"{_db(max(snrs)):.0f}. Check its cable, port and gain",
    )


def _rank_one(it: FrameEvidence) -> Cause | None:
    if it.link.streams == 1 or not max(it.frame.antenna_snrs) > 5:
        return None
    channel = it.frame.channel
    powers = channel.subcarrier_powers[0]
    rank = np.mean(powers[0] * powers[1] - channel.overlap[0]) / np.mean(powers.mean(axis=0) ** 2)
    if not rank < _RANK_ONE + (2 * channel.noise_var[0] if it.is_lost else 0):
        return None
    return Cause(
        "rank",
        "the channel has rank one, so the two streams cannot be told apart: check both "
        "transmit antennas, move or cross the antennas, or send one stream",
    )


def _nulled(it: FrameEvidence) -> Cause | None:
    if it.is_lost or not it.frame.snr > 3 * sum(it.frame.antenna_snrs):
        return None
    return Cause("interference", "interference from another direction; it is being nulled")


def _arrived_well(it: FrameEvidence) -> Cause | None:
    if not it.is_lost and it.interference:
        return _interference(it.link, it.interference, "it is being suppressed")
    return NOTHING_WRONG if not it.is_lost and it.frame.snr > _GOOD_SNR else None


def _other_format(it: FrameEvidence) -> Cause | None:
    if not isinstance(fault := it.frame.header_fault, OtherFormatError):
        return None
    return Cause("format", f"a header was refused, since {fault}: upgrade gr-otfs")


def _off_centre(it: FrameEvidence) -> Cause | None:
    if it.frame.header:
        return None
    burst, alignment = it.frame.hypothesis[:2]
    band = occupied_band(spectrum_of(burst.samples[:, round(alignment.start) :].ravel()))
    return band and _signal_off_centre(it.link, band)


def _not_suppressed(it: FrameEvidence) -> Cause | None:
    hypothesis = it.frame.hypothesis
    if hypothesis.burst.effort != Effort.OFF:
        return None
    _, left = suppress(it.link.layout, hypothesis.samples, it.frequency, Effort.THOROUGH)
    left = it.if_foreign(left)
    return left and _interference(it.link, left, "turn its suppression on")


def _costly_suppression(it: FrameEvidence) -> Cause | None:
    if (found := it.interference) and found.lost_share * it.frame.snr > 0.25:
        return _interference(it.link, found, _MOVE)
    return None


def _weak_detector(it: FrameEvidence) -> Cause | None:
    decoder = it.decoder
    if it.is_lost and not decoder.follows_tolerance and _mmse_decodes(it, decoder.estimator):
        name = decoder.detector.name
        return Cause("detector", f"{name} loses frames that mmse decodes: use mmse or turbo")
    return None


def _weak_estimator(it: FrameEvidence) -> Cause | None:
    chosen, usual = it.decoder.estimator, it.link.layout.pilots.estimator
    if it.is_lost and chosen and chosen.name != usual and _mmse_decodes(it, None):
        advice = f"the estimator {chosen.name} loses frames that the usual one saves"
        return Cause("detector", advice)
    return None


def _narrow_noise(it: FrameEvidence) -> Cause | None:
    silence = it.symptoms.silence
    if not (silence.is_narrow and silence.snr < 20 * max(it.best_snr, 1)):
        return None
    where = _hertz(it.link, silence.frequency, "+")
    return Cause("interference", f"interference around {where}: {_MOVE}")


def _arrived_in_noise(it: FrameEvidence) -> Cause | None:
    return None if it.is_lost or it.is_self_made else NOTHING_WRONG


def _late_echo(it: FrameEvidence) -> Cause | None:
    link, (delays, shares) = it.link, it.symptoms.paths
    # The chirp takes a Doppler shift for delay, which only short symbols notice.
    span = float(np.ptp(delays))
    sure_span = span - min(3 * it.symptoms.doppler_spread * 256, 8)
    room = link.layout.clean_taps - PULSE_TAILS + 1
    held = max(shares[(delays >= first) & (delays <= first + room)].sum() for first in delays)
    if not (sure_span > room and (1 - held) * it.frame.snr > 0.1):
        return None
    cure = _longer_prefix(link, max(math.ceil(span) + PULSE_TAILS, 8))
    return Cause(
        "echo",
        f"an echo comes {1e6 * span / link.chip_rate:.3g} microseconds after the first path, "
        "past what the prefix holds: at both ends, " + cure,
    )


def _too_fast(it: FrameEvidence) -> Cause | None:
    link, spread = it.link, it.symptoms.doppler_spread
    if it.frame.header:
        spread = max(spread, it.frame.batch.quality.doppler_spread[it.frame.row])
    if not (it.is_self_made and spread * link.grid.symbol_len * link.streams > _FAST):
        return None
    limit = _hertz(link, MAX_DOPPLER[link.streams] / link.grid.symbol_len)
    return Cause(
        "doppler",
        f"the Doppler spread is too wide: this link follows shifts of up to {limit}, and less "
        "with a dense constellation. Shorten the symbols: halve the delay bins and double the "
        "spacing. In a simulation, check first that the channel has the link's sample rate",
    )


def _noise(it: FrameEvidence) -> Cause | None:
    if it.is_self_made:
        return None
    what = "any header: raise the gains"
    if header := it.frame.header:
        what = f"{header.mcs.name}: raise the gains, or lower the MCS"
    return Cause("noise", f"an SNR of {_db(it.frame.snr):.0f} dB is too low for {what}")


def _any_interference(it: FrameEvidence) -> Cause | None:
    return it.interference and _interference(it.link, it.interference, _MOVE)


def _other_link(it: FrameEvidence) -> Cause | None:
    if it.frame.header:
        return None
    return Cause(
        "grid",
        "bursts are strong, but no header decodes: both ends need the same grid, spacing, "
        "waveform, pilots and streams. In a simulation, the channel's sample rate must be the "
        f"link's, {with_prefix(it.link.sample_rate, 'Hz')}",
    )


def _large_offset(it: FrameEvidence) -> Cause | None:
    return _offset(it.link, it.frequency) if abs(it.frequency) > MAX_OFFSET else None


def _pulse_tails(it: FrameEvidence) -> Cause | None:
    """Echoes fall between delay bins, where each pulse has tails that a short prefix cuts off.

    The outermost taps show how much is cut, and the equalizer amplifies that as it does noise.
    """
    channel, profile = it.frame.channel, np.mean(abs(it.frame.snapshots) ** 2, axis=(0, 1))
    gain = np.mean(channel.inverse_powers(channel.noise_var)) * np.mean(channel.subcarrier_powers)
    cut = min((profile[0] + profile[-1]) / profile.sum(), _MOST_TAILS)
    if not cut * gain * it.best_snr > 1:
        return None
    if not it.is_lost:
        return NOTHING_WRONG
    cure = _longer_prefix(it.link, 2 * it.link.layout.taps)
    return Cause(
        "prefix",
        f"echoes spread the pulses past the prefix, which holds the SNR at {_db(it.best_snr):.0f} "
        "dB whatever the gain: lower the MCS, or at both ends " + cure,
    )


def _distortion(it: FrameEvidence) -> Cause:
    return Cause(
        "distortion",
        f"distortion: the noise would allow an SNR of {_db(it.symptoms.silence.snr):.0f} dB, and "
        f"frames have {_db(it.best_snr):.0f}. Lower the transmit gain or the amplitude, since an "
        "amplifier may be compressing; if that does not help, set an LO offset against IQ "
        "imbalance",
    )


RULES: tuple[Callable[[FrameEvidence], Cause | None], ...] = (
    *(_clipping, _out_of_step, _useless_antenna, _rank_one, _nulled, _arrived_well),
    *(_other_format, _off_centre, _not_suppressed, _costly_suppression),
    *(_weak_detector, _weak_estimator, _narrow_noise, _arrived_in_noise),
    *(_late_echo, _too_fast, _noise),
    *(_any_interference, _other_link, _large_offset),  # from here on, the error is self-made
    *(_pulse_tails, _distortion),
)


def _longer_prefix(link: Link, prefix: int) -> str:
    cure = naming(f"use a prefix (`guard_len`) of {prefix}")
    if 4 * prefix > link.grid.delay_bins:  # the pilot is no longer than a quarter of a symbol
        rows = 2 ** math.ceil(math.log2(4 * prefix))
        cure += f" with {rows} delay bins and a spacing of {link.chip_rate / rows:.10g} Hz"
    return cure


def _mmse_decodes(it: FrameEvidence, estimator: Any) -> bool:
    try:
        decoder = FrameDecoder(it.link.layout, "mmse", estimator=estimator)
    except ValueError:  # the link has no usual estimator
        return False
    return first_pass(decoder, [it.frame.hypothesis])[0].payload is not None


def _signal_off_centre(link: Link, band: Band) -> Cause | None:
    is_ours = 0.8 < band.width < 1.45
    return _offset(link, band.centre) if is_ours and abs(band.centre) > MAX_OFFSET else None


def _offset(link: Link, frequency: float) -> Cause:
    return Cause(
        "offset",
        f"the frequency offset is about {_hertz(link, frequency, '+')}, past this link's limit of "
        f"{_hertz(link, MAX_OFFSET)}: move the receiver's frequency by that much",
    )


def _interference(link: Link, found: Interference, cure: str) -> Cause:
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
    return Cause(
        "interference", f"interference: {what}, at {_db(power):+.0f} dB to the signal; {cure}"
    )


def _hertz(link: Link, cycles: float, sign: str = "") -> str:
    """Cycles a chip as a frequency of two digits, so that messages repeat."""
    return (sign if cycles > 0 else "") + with_prefix(float(f"{cycles * link.chip_rate:.2g}"), "Hz")


def _db(ratio: float) -> float:
    return 10 * math.log10(min(max(ratio, 1e-3), 1e10))
