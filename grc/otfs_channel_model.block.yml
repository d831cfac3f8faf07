# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_channel_model
label: OTFS Channel Model
category: '[OTFS]/Simulation'
flags: [python]

parameters:
- {id: paths, label: Paths, dtype: raw, default: 'otfs.Paths([1, 0.5j], [0, 3], [0.0001, -0.0002])'}
- {id: noise_var, label: Noise variance, dtype: real, default: '0.0'}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- id: grid
  label: Tag frames of grid
  dtype: raw
  default: "'auto'"
  options: ["'auto'", None]
  option_labels: [The Modulator's, None]
  hide: part
- {id: antennas, label: Receive antennas, dtype: int, default: '1', hide: part}
- {id: streams, label: Transmit antennas, dtype: int, default: '1', hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ max(1, min(streams, 2)) }'}
outputs:
- {domain: stream, dtype: complex, multiplicity: '${ max(1, min(antennas, 4)) }'}

asserts:
- >-
  ${ otfs_grc.require(lambda: otfs_channels.is_channel(paths),
  "Paths: give an OTFS Fading Paths block's ID, or otfs.Paths(gains, delays, dopplers)") }
- >-
  ${ otfs_grc.require(lambda: noise_var >= 0,
  "Noise variance: a variance cannot be negative") }
- >-
  ${ otfs_grc.require(lambda: seed >= 0,
  "Seed: a seed cannot be negative") }
- >-
  ${ otfs_grc.require(lambda: grid in (None, 'auto') or isinstance(grid, otfs.Grid | otfs.Link),
  "Tag frames of grid: give 'auto', None, or an OTFS Grid block's ID") }
- ${ otfs_channels.check_tags(paths) }
- ${ otfs_channels.check_antennas(paths, antennas, streams) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
    from gnuradio.otfs.companion import channels as otfs_channels
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.channels import tagged_code %>\
    otfs.channel_model(${paths}, ${noise_var}, ${seed}, ${tagged_code(grid)})
  callbacks:
  - <% from gnuradio.otfs.companion.channels import tagged_code %>check_unchanged(${tagged_code(grid)})
  - set_paths(${paths})
  - set_noise_var(${noise_var})

documentation: |-
  A channel that spreads the signal in delay and in Doppler, and adds white noise.

  Paths: an OTFS Fading Paths block's ID, which is filled in for you if nothing else uses that block. Or otfs.Paths(gains, delays, dopplers), with delays in samples and Doppler shifts in cycles a sample. Fractional delays add 3 samples of latency.
  Noise variance: 10**(-snr_db/10) after the Modulator; after a transmitter, the Link's ID and .noise_var(snr_db), as in otfs_link_0.noise_var(20).
  Tag frames of grid: tells the OTFS Equalizer the true channel of each frame. By default it does so straight after a Modulator that adds no pilots, unless the Equalizer has been given a channel.
  Receive antennas, Transmit antennas: the numbers of outputs and inputs, which must be those of the paths. Each output has its own noise.

  A satellite scales the clock, so the output is a little longer or shorter than the input.

file_format: 1
