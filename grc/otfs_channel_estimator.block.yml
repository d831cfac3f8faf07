# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_channel_estimator
label: OTFS Channel Estimator
category: '[OTFS]/Packet Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.body_len if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ otfs_grc.check_link(link, one_stream=True) }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs.channel_estimator(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Estimates the channel and the noise from the pilots, and tags each frame for the Equalizer.

file_format: 1
