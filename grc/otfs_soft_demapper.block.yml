# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_soft_demapper
label: OTFS Soft Demapper
category: '[OTFS]/Packet Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.cells.size if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: float, vlen: "${ link.layout.data_len * 8 if hasattr(link, 'layout') else 1 }"}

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
    otfs.soft_demapper(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Decodes each frame's header, measures the error on it, and turns the data symbols into log-likelihood ratios, log P(0) / P(1).

  The output vector has room for 256-QAM. A smaller constellation fills only its start.

file_format: 1
