# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_error_counter
label: OTFS Error Counter
category: '[OTFS]/Error Counting'
flags: [python]

parameters:
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: settings, label: Restart on a change of, dtype: raw, default: None, hide: part}

inputs:
- {domain: message, id: in}
outputs:
- {domain: message, id: status, optional: true}
- {domain: message, id: text, optional: true}

asserts:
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
    otfs.error_counter(${seed}, ${settings})
  callbacks:
  - set_settings(${settings})

documentation: |-
  Counts bit and frame errors in the packets of an OTFS Pattern Source that has the same Seed.

  Restart on a change of: a list of variables, such as [mcs, tx_gain]. When one changes, the counts begin anew half a second later.

  in: from an OTFS Receiver. Turn on its "Deliver failed frames", or no bit error is ever seen.
  status: frames, frame_errors, missing, bits, bit_errors, fer and ber, for a Message Debug.
  text: the same as one line. A Function Probe of the function summary gives that line to a QT GUI Label.

  A frame is missing if its number never came, whatever the cause. The command gr_otfs measure tells the channel's losses from the computer's.

file_format: 1
