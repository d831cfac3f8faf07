# SPDX-License-Identifier: GPL-3.0-or-later
"""Device arguments, which UHD and SoapySDR both write as `key=value,key=value`."""

from typing import Any


def keys_of(device: str) -> dict[str, str]:
    """Each key and its value, which is empty if it has none."""
    pairs = (part.partition("=") for part in device.split(",") if part.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def with_defaults(device: str, **defaults: Any) -> str:
    """`device`, and those of `defaults` that it does not name and that are not None."""
    given = keys_of(device)
    added = [
        f"{k}={value}" for k, value in defaults.items() if k not in given and value is not None
    ]
    return ",".join(filter(None, [device, *added]))
