# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_error_counter
label: OTFS Error Counter
category: '[OTFS]'
flags: [python]

parameters:
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}

inputs:
- {domain: message, id: in}
outputs:
- {domain: message, id: status, optional: true}
- {domain: message, id: text, optional: true}

asserts:
- "${ 0 <= seed < 2**32  # Seed: the seed must be from 0 to 2**32 - 1 }"

templates:
  imports: from gnuradio import otfs
  make: otfs.error_counter(${seed})

documentation: |-
  Counts bit and frame errors in the packets of an OTFS Pattern Source that has the same seed.

  in: from an OTFS Receiver. Turn on its "Deliver failed frames", or no bit error is ever seen.
  status: frames, frame_errors, missing, bits, bit_errors, fer and ber, for a Message Debug.
  text: one line, for a QT GUI Message Edit Box of type String.
  A frame is missing if its number never came, whatever the cause. gr_otfs measure tells the channel's losses from the computer's.

file_format: 1
