# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_channel_estimator
label: OTFS Channel Estimator
category: '[OTFS]/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.body_len if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: complex}

asserts:
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ otfs_grc.carries_packets(link)  # Link: it cannot carry packets }"
- "${ link.streams == 1  # Link: the stage blocks carry one stream }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: otfs.channel_estimator(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Estimates the channel and the noise from the pilots, and tags each frame for the Equalizer.

file_format: 1
