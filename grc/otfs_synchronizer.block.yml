# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_synchronizer
label: OTFS Synchronizer
category: '[OTFS]/Packet Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: suppress_interference, label: Suppress interference, dtype: bool, default: 'True', hide: part}

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.body_len if hasattr(link, 'layout') else 1 }"}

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
    otfs.synchronizer(${link}, suppress_interference=${suppress_interference})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Finds bursts, and corrects their timing, frequency offset, DC and level. The frames must hold the link's pilots; for cells of your own, use the OTFS Frame Receiver.

  Suppress interference: also takes tones, pulses and other signals out of each burst.

  The receiver's stages are: Synchronizer, Channel Estimator, Demodulator, Equalizer (MMSE, bias removed), Grid Demapper, Soft Demapper, Packet Decoder. Give the Demodulator and the Equalizer the Link's grid, as in otfs_link_0.grid.

file_format: 1
