# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_receiver
label: OTFS Receiver
category: '[OTFS]/Packets'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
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
- id: ignore_other_links
  label: Ignore other links
  dtype: bool
  default: 'False'
  hide: ${ 'none' if ignore_other_links else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(link, 'streams', 1) if antennas == 'None' else int(antennas) }
outputs:
- {domain: message, id: out, optional: true}
- {domain: message, id: status, optional: true}
- {domain: message, id: sounding, optional: true}

asserts:
- ${ otfs_grc.check_link(link) }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(sample_rate, 'S/s') is None or otfs_grc.number(sample_rate, 'S/s') > link.chip_rate,
  "Radio's sample rate: the sample rate must be None, or above the link's bandwidth") }
- ${ otfs_grc.check_part('Detector', detector) }
- ${ otfs_grc.check_estimator(estimator, link) }
- >-
  ${ otfs_grc.require(lambda: antennas == 'None' or int(antennas) >= link.streams,
  "Antennas: two streams need at least two") }
- >-
  ${ otfs_grc.require(lambda: 0 <= turbo_rounds <= 50,
  "Turbo rounds: give 0 to 50 rounds") }
- >-
  ${ otfs_grc.require(lambda: 0 <= threads <= 64,
  "Threads: give 1 to 64 threads, or 0 for one on each core") }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.code import number_code, part_code %>otfs.receiver(${link},
    ${part_code(detector)}, ${turbo_rounds}, ${threads}, ${live}, deliver_failed=${deliver_failed},
    sample_rate=${number_code(sample_rate, 'S/s')}, suppress_interference=${suppress_interference},
    estimator=${part_code(estimator)}, antennas=${antennas}, ignore_other_links=${ignore_other_links})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Finds and decodes packets in samples, whatever their timing, frequency offset and level.

  Radio's sample rate: None if the radio runs at the Link's sample_rate. Any other rate is reached by resampling.
  Antennas: an input for each, from the channels of one USRP Source; see docs/antennas.md.
  Detector: Turbo gives extra rounds to the frames that MMSE loses. Here and in Estimator, type my.py:name for your own, in a file beside the flowgraph; see docs/parts.md.
  Threads: 0 is one for each core, up to four.
  Deliver failed frames: for an OTFS Error Counter. They come out as decoded, with crc_ok false.
  Ignore other links: for a stream that also holds another Link's bursts. A burst with no valid header is then no fault.

  out: PDUs, with SNR, frequency offset, delay and Doppler spread, EVM and rx_time as metadata.
  status: counts of packets and losses, and their cause in words, for an OTFS Link Panel or a Message Debug.
  sounding: the latest channel, for an OTFS Doppler-Delay Map.

file_format: 1
