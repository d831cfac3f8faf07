# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_receiver
label: OTFS Receiver
category: '[OTFS]'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: sample_rate, label: Radio's sample rate, dtype: string, default: None, hide: part}
- id: antennas
  label: Antennas
  dtype: enum
  default: None
  options: [None, '1', '2', '3', '4']
  option_labels: [One for each stream, '1', '2', '3', '4']
  hide: ${ 'part' if antennas == 'None' else 'none' }
- id: detector
  label: Detector
  dtype: string
  default: turbo
  options: [turbo, mmse, ep, zf, one_tap, mp, mrc]
  option_labels: [Turbo, MMSE, Expectation propagation, Zero forcing, One tap, Message passing, Maximal ratio combining]
- id: estimator
  label: Estimator
  dtype: string
  default: usual
  options: [usual, periodic, comb, threshold, paths]
  option_labels: [That of the pilots, Periodic, Comb, Threshold, Fitted paths]
  hide: ${ 'part' if estimator == 'usual' else 'none' }
- id: turbo_rounds
  label: Turbo rounds
  dtype: int
  default: '6'
  hide: ${ 'all' if detector in ('mmse', 'zf', 'one_tap') else 'part' }
- {id: threads, label: Threads, dtype: int, default: '0', hide: part}
- id: live
  label: When overloaded
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [Drop if from a radio, Drop frames, Hold the source up]
  hide: part
- {id: deliver_failed, label: Deliver failed frames, dtype: bool, default: 'False', hide: part}
- id: suppress_interference
  label: Suppress interference
  dtype: bool
  default: 'True'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(link, 'streams', 1) if antennas == 'None' else int(antennas) }
outputs:
- {domain: message, id: out, optional: true}
- {domain: message, id: status, optional: true}
- {domain: message, id: sounding, optional: true}

asserts:
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ otfs_grc.carries_packets(link)  # Link: it cannot carry packets }"
- "${ otfs_grc.number(sample_rate, 'S/s') is None or otfs_grc.number(sample_rate, 'S/s') > link.chip_rate  # Radio's sample rate: the sample rate must be None, or above the link's bandwidth }"
- "${ otfs_grc.is_part('Detector', detector)  # Detector: choose one, or type my.py:name }"
- "${ otfs_grc.is_estimator(estimator, link)  # Estimator: choose one, or type my.py:name }"
- "${ antennas == 'None' or int(antennas) >= link.streams  # Antennas: two streams need at least two }"
- "${ 0 <= turbo_rounds <= 50  # Turbo rounds: give 0 to 50 rounds }"
- "${ 0 <= threads <= 64  # Threads: give 1 to 64 threads, or 0 for one on each core }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: >-
    <% from gnuradio.otfs.companion.code import number_code, part_code %>otfs.receiver(${link},
    ${part_code(detector)}, ${turbo_rounds}, ${threads}, ${live}, deliver_failed=${deliver_failed},
    sample_rate=${number_code(sample_rate, 'S/s')}, suppress_interference=${suppress_interference},
    estimator=${part_code(estimator)}, antennas=${antennas})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Finds and decodes packets in samples. It needs no timing, frequency or level.

  Radio's sample rate: None if the radio runs at link.sample_rate. Any other rate is resampled inside.
  Antennas: an input for each, from the channels of one USRP Source; see docs/antennas.md.
  out: PDUs, with SNR, frequency offset, delay and Doppler spread, EVM and rx_time as metadata.
  status: counters of packets and of losses, and their cause in words, for an OTFS Link Panel or Message Debug.
  sounding: the latest channel, for an OTFS Doppler-Delay Map.
  Deliver failed frames: for an OTFS Error Counter. They come out as decoded, with crc_ok false.
  Turbo gives extra rounds only to frames that MMSE loses. Threads: 0 is one a core, up to four.
  Detector, Estimator: type my.py:name for your own, in a file beside the flowgraph; see docs/parts.md.

file_format: 1
