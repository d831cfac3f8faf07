# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_synchronizer
label: OTFS Synchronizer
category: '[OTFS]/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: suppress_interference, label: Suppress interference, dtype: bool, default: 'True', hide: part}

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.body_len if hasattr(link, 'layout') else 1 }"}

asserts:
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ otfs_grc.carries_packets(link)  # Link: it cannot carry packets }"
- "${ link.streams == 1  # Link: the stage blocks carry one stream }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: otfs.synchronizer(${link}, suppress_interference=${suppress_interference})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Finds bursts, and removes timing, frequency offset, DC and level.
  The frames must hold the link's pilots. For cells of your own, use the OTFS Frame Receiver.
  Suppress interference: also takes tones, pulses and other signals out of each burst.

  The receiver is: Synchronizer, Channel Estimator, Demodulator, Equalizer (MMSE, bias removed),
  Grid Demapper, Soft Demapper, Packet Decoder.

file_format: 1
