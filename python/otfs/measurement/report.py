# SPDX-License-Identifier: GPL-3.0-or-later
"""The HTML report: one file that loads nothing and runs nothing."""

import base64
import dataclasses
import datetime
import html
import io
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from ..common.tables import cell
from ..common.terminal import escaped
from ..experiment.plot import describe, draw_rows
from . import figures
from .plan import FAULTS
from .session import Counted
from .table import table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1120px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: .2em } h2 { margin-top: 1.8em; border-bottom: 1px solid #ccd3db }
img { max-width: 100%; height: auto } figure { margin: 1em 0 }
figcaption, small, .quiet { color: #566170 }
.wide { overflow-x: auto; font-size: 13px } .beside { display: flex; flex-wrap: wrap; gap: 0 3em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .7em; text-align: left; vertical-align: top }
.wide th, .wide td { white-space: nowrap; padding: .25em .4em }
tr:nth-child(even) { background: #f2f5f8 }
.rates { display: flex; flex-wrap: wrap } .rates img { max-height: 410px }
.fault { background: #fff4e0; border-left: 4px solid #d55e00; padding: .6em 1em }
"""
_MOST_ROWS = 2000
_OF_ANTENNAS = " The measured SNR is of the antennas together; SNR 0, SNR 1... are of each alone."


def error_rates(counted: Counted, document: Mapping[str, Any]) -> Figure:
    """The figure of `gr_otfs ber`, with the simulated curves dotted."""
    return draw_rows(counted.plan.settings, document["points"], document.get("simulated", ()))


def page(counted: Counted, document: Mapping[str, Any]) -> str:
    """The report on a measurement, whose results are `document`."""
    settings, points = counted.plan.settings, document["points"]
    title = _text(settings.title or "gr-otfs measurement")
    counted_frames, planned = (sum(p[key] for p in points) for key in ("frames", "frames_planned"))
    summary = (
        f"{describe(settings)}. {len(points)} points, with {counted_frames} of {planned} frames "
        f"counted. {datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %Z}, "
        f"gr-otfs {document['version']}."
    )
    shared, rows = table(points[:_MOST_ROWS], in_full=True)
    said = [*document["diagnosis"], *document["warnings"]]
    parts = [
        f"<h1>{title}</h1><p class=quiet>{_text(summary)}</p>",
        "<h2>Diagnosis</h2>",
        *([f"<p class=fault>{_text(each)}</p>" for each in said] or ["<p>No fault was found.</p>"]),
        *_pictures(counted, document),
        f"<h2>Points</h2><p>{_text(shared)}. Under each figure is its 95% interval. Frames that "
        "are overrun, underflow or unheard are in no error rate."
        + (_OF_ANTENNAS if counted.plan.antennas > 1 else "")
        + "</p>",
        f"<div class=wide>{_table(rows[0], rows[1:])}</div>",
        f"<p>Only the first {_MOST_ROWS} points are listed.</p>"
        if len(points) > _MOST_ROWS
        else "",
        f"<h2>Radios and plan</h2><div class=beside>{''.join(_settings(document))}</div>",
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _pictures(counted: Counted, document: Mapping[str, Any]) -> list[str]:
    plan, gallery = counted.plan, counted.gallery
    caption = "Bars are 95% intervals; a triangle is the upper bound where there was no error."
    if document.get("simulated"):
        caption += " Dotted lines are simulated, at the measured SNR where no noise was emulated."
    parts = [f"<h2>Error rates</h2><p>{_text(caption)}</p><div class=rates>"]
    for rate, name in (("fer", "Frame error rates"), ("ber", "Bit error rates after decoding")):
        settings = dataclasses.replace(plan.settings, panels=(rate,), title=name)
        if rate != next((kind for kind in plan.settings.panels if kind != "doppler"), ""):
            settings = dataclasses.replace(settings, references={})
        drawn = draw_rows(settings, document["points"], document.get("simulated", ()))
        parts.append(f"<div>{_image(drawn, name)}</div>")
    parts.append("</div>")
    parts.append(_figure(figures.measures(document["points"]), "Of the frames that were found."))
    if gallery.exhibits:
        top = "at the top gain and SNR"
        whose = " It is from the first channel to antenna 0." if plan.antennas > 1 else ""
        parts += [
            "<h2>Constellations</h2>",
            _figure(figures.constellations(gallery), f"After the first equalization, {top}."),
            "<h2>Spectrum</h2>",
            _figure(figures.spectrum(gallery, plan.link), f"Of the bursts as received, {top}."),
            "<h2>Doppler-delay maps</h2>",
            _figure(
                figures.doppler_delay_maps(gallery, plan.link),
                "The channel during one frame, around the delay and the frequency that the "
                f"receiver locked to.{whose}",
            ),
        ]
    return parts


def _settings(document: Mapping[str, Any]) -> list[str]:
    radios = dict(document["radios"])
    radios["receiver"] = radios["receiver"] | {"radio_snr_db": document["radio_snr_db"]}
    hidden = ("title", "panels", "references", "errors", "window", "whole_link", *FAULTS)
    radios["plan"] = {k: v for k, v in document["settings"].items() if k not in hidden}
    tables = []
    for name, fields in radios.items():
        rows = [[key, f"{cell(value):.300}"] for key, value in fields.items() if cell(value) != "-"]
        tables.append(f"<div>{_table([name.capitalize(), ''], rows)}</div>")
    return tables


def _text(text: str) -> str:
    return html.escape(escaped(text))


def _table(headings: list[str], rows: list[list[str]]) -> str:
    def data(text: str) -> str:
        first, _, second = text.partition("\n")
        return f"<td>{_text(first)}{f'<br><small>{_text(second)}</small>' if second else ''}</td>"

    head = "".join(f"<th>{_text(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(map(data, row))}</tr>\n" for row in rows)
    return f"<table><tr>{head}</tr>\n{body}</table>"


def _figure(figure: Figure, caption: str) -> str:
    return f"<figure>{_image(figure, caption)}<figcaption>{_text(caption)}</figcaption></figure>"


def _image(figure: Figure, description: str) -> str:
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="{_text(description)}">'
