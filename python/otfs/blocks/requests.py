# SPDX-License-Identifier: GPL-3.0-or-later
"""What a PDU asks of the transmitter."""

from typing import Any, NamedTuple

import pmt

from ..coding.mcs import Mcs
from ..common.checks import real_number
from ..link.packets import check_packet_size
from .messages import read_time
from .serial import bytes_of, time_to_pmt

SINK_KEYS = ("tx_time", "tx_freq", "tx_command")  # a USRP Sink acts on tags of these names


class Request(NamedTuple):
    """A packet, and how to send it."""

    data: bytes
    mcs: Mcs
    more: bool  # whether its burst may go on with the next packet
    tags: dict[str, Any]  # PMT values for the radio, under SINK_KEYS
    unknown_keys: tuple[str, ...] = ()  # that look as if meant for the radio


def split_pdu(message: Any) -> tuple[dict[str, Any], bytes]:
    """A PDU's metadata, with PMT values, and its bytes. Raises ValueError for anything else."""
    if not (pmt.is_pair(message) and pmt.is_u8vector(vector := pmt.cdr(message))):
        raise ValueError("it is not a PDU: a pair of a dictionary and a vector of bytes")
    check_packet_size(pmt.length(vector))
    return _entries(pmt.car(message)), bytes_of(vector)


def failed_its_crc(fields: dict[str, Any]) -> bool:
    """Whether a receiver with `deliver_failed` has marked the PDU's bytes as wrong."""
    return bool(pmt.eq(fields.get("crc_ok", pmt.PMT_T), pmt.PMT_F))


def read_pdu(message: Any, mcs: Mcs) -> Request:
    """`mcs` holds unless the PDU has its own. The ValueError says why a message is refused."""
    fields, data = split_pdu(message)
    if not fields:
        return Request(data, mcs, False, {})
    if failed_its_crc(fields):  # a relay would give the wrong bytes a right CRC
        raise ValueError("it failed its CRC at the receiver")
    if "mcs" in fields and not _mcs_is_as_received(fields):
        mcs = Mcs.parse(str(fields["mcs"]) if pmt.is_symbol(fields["mcs"]) else "")
    return Request(
        data,
        mcs,
        pmt.eq(fields.get("more", pmt.PMT_F), pmt.PMT_T),
        {key: _TAG_VALUE[key](fields[key]) for key in SINK_KEYS if key in fields},
        tuple(key for key in fields if key.startswith("tx_") and key not in SINK_KEYS),
    )


def _entries(dictionary: Any, name: str = "its metadata") -> dict[str, Any]:
    """The entries that have a name and a value."""
    if not pmt.is_dict(dictionary):
        raise ValueError(f"{name} is not a dictionary")
    entries: dict[str, Any] = {}
    while not pmt.is_null(dictionary):
        if not (pmt.is_pair(dictionary) and pmt.is_pair(entry := pmt.car(dictionary))):
            raise ValueError(f"{name} is not a dictionary")
        key, value, dictionary = pmt.car(entry), pmt.cdr(entry), pmt.cdr(dictionary)
        if pmt.is_symbol(key) and not pmt.is_null(value):
            entries.setdefault(pmt.symbol_to_string(key), value)
    return entries


def _mcs_is_as_received(fields: dict[str, Any]) -> bool:
    """Whether `mcs` is a receiver's report, and so no instruction to a relay."""
    if "rx_mcs" in fields:
        return pmt.eq(fields["mcs"], fields["rx_mcs"])
    return "sequence" in fields and "evm" in fields


def _time(value: Any) -> Any:
    return time_to_pmt(read_time("tx_time", value))


def _frequency(value: Any) -> Any:
    is_number = pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)
    hertz = pmt.to_python(value) if is_number else pmt.write_string(value)[:40]
    return pmt.from_double(real_number("tx_freq, in hertz,", hertz, 0, 1e12))


def _command(value: Any) -> Any:
    """gr-uhd logs most faults in a command, but those checked here would stop its sink."""
    if pmt.is_pair(value) and pmt.is_symbol(pmt.car(value)):
        value = pmt.dict_add(pmt.make_dict(), pmt.car(value), pmt.cdr(value))
    fields = _entries(value, "tx_command")
    for key in fields.keys() & {"chan", "mboard"}:
        if not pmt.is_integer(fields[key]):
            raise ValueError(f"the {key} of tx_command must be a whole number")
    if "time" in fields:
        whole, fraction = read_time("the time of tx_command", fields["time"])
        pair = pmt.cons(pmt.from_uint64(whole), pmt.from_double(fraction))
        value = pmt.dict_add(value, pmt.intern("time"), pair)
    return value


def acts_at_once(command: Any) -> bool:
    """Whether a checked `tx_command` has no time of its own."""
    return "time" not in _entries(command)


_TAG_VALUE = {"tx_time": _time, "tx_freq": _frequency, "tx_command": _command}
