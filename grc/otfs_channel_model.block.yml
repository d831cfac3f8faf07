# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_channel_model
label: OTFS Channel Model
category: '[OTFS]'
flags: [python]

parameters:
- {id: paths, label: Paths, dtype: raw, default: 'otfs.Paths([1, 0.5j], [0, 3], [1e-4, -2e-4])', hide: part}
- {id: noise_var, label: Noise variance, dtype: real, default: '0.0'}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: grid, label: Tag frames of grid, dtype: raw, default: None, hide: part}
- {id: antennas, label: Receive antennas, dtype: int, default: '1', hide: part}
- {id: streams, label: Transmit antennas, dtype: int, default: '1', hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ max(1, min(streams, 2)) }'}
outputs:
- {domain: stream, dtype: complex, multiplicity: '${ max(1, min(antennas, 4)) }'}

asserts:
- "${ otfs_channels.is_channel(paths)  # Paths: give an OTFS Fading Paths block's ID, or otfs.Paths(gains, delays, dopplers) }"
- "${ noise_var >= 0  # Noise variance: a variance cannot be negative }"
- "${ seed >= 0  # Seed: a seed cannot be negative }"
- "${ grid is None or isinstance(grid, otfs.Grid)  # Tag frames of grid: give None or an OTFS Grid block's ID }"
- "${ not isinstance(grid, otfs.Grid) or paths.length <= grid.guard_len + 1  # Paths: the guard is shorter than the channel }"
- ${ otfs_channels.can_tag(grid, paths) }
- ${ otfs_channels.has_ports(paths, antennas, streams) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs.companion import channels as otfs_channels
  make: otfs.channel_model(${paths}, ${noise_var}, ${seed}, ${grid})
  callbacks:
  - check_unchanged(${grid})
  - set_paths(${paths})
  - set_noise_var(${noise_var})

documentation: |-
  A channel that spreads the signal in delay and in Doppler, and adds white noise.

  Paths: an OTFS Fading Paths block's ID, or otfs.Paths(gains, delays, dopplers) with delays in
  samples and Doppler in cycles per sample. Fractional delays add 3 samples of latency.
  Noise variance: 10**(-snr_db/10) after the modulator; link.noise_var(snr_db) after the transmitter.
  Tag frames of grid: give the grid to hand the true channel to OTFS Equalizer, frame by frame.
  Receive and Transmit antennas: the numbers of outputs and inputs, which must be those of the paths.
  Each output has its own noise.
  A satellite scales the clock, so the output is a little longer or shorter than the input.

file_format: 1
