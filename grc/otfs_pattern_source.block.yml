# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_pattern_source
label: OTFS Pattern Source
category: '[OTFS]/Error Counting'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: mcs, label: MCS, dtype: string, default: qpsk-1/2}
- {id: frames_per_second, label: Frames per second, dtype: real, default: '50'}
- {id: frames, label: Frames, dtype: int, default: '0', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}

outputs:
- {domain: message, id: out}

asserts:
- ${ otfs_grc.check_link(link) }
- >-
  ${ otfs_grc.require(lambda: link.payload_bytes(mcs) > 0,
  "MCS: give an MCS such as qpsk-1/2 that fits the grid") }
- >-
  ${ otfs_grc.require(lambda: 1e-3 <= frames_per_second <= 1e5,
  "Frames per second: give 0.001 to 100,000") }
- >-
  ${ otfs_grc.require(lambda: frames >= 0,
  "Frames: give a count, or 0 for no end") }
- >-
  ${ otfs_grc.require(lambda: 0 <= seed < 2**32,
  "Seed: the seed must be from 0 to 2**32 - 1") }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs.pattern_source(${link}, ${mcs}, ${frames_per_second}, ${frames}, ${seed})
  callbacks:
  - check_unchanged(${link})
  - set_mcs(${mcs})

documentation: |-
  Test packets for an OTFS Transmitter, each of which fills one frame. An OTFS Error Counter with the same seed counts their errors.

  MCS: such as 16qam-3/4 or qpsk-uncoded. It overrules the transmitter's.
  Frames: after which it ends; 0 for never.

file_format: 1
