# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_radio_model
label: OTFS Radio Model
category: '[OTFS]/Simulation'
flags: [python]

parameters:
- {id: sample_rate, label: Sample rate (Hz), dtype: string, default: samp_rate}
- {id: frequency_offset_hz, label: Frequency offset (Hz), dtype: string, default: '0'}
- {id: clock_offset_ppm, label: Clock offset (ppm), dtype: string, default: '0'}
- {id: linewidth_hz, label: Phase noise linewidth (Hz), dtype: string, default: '0'}
- {id: iq_imbalance_db, label: IQ imbalance (dB), dtype: string, default: '0'}
- {id: dc_offset, label: DC offset, dtype: real, default: '0'}
- {id: gain_db, label: Gain (dB), dtype: string, default: '0'}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- id: full_scale
  label: Full scale
  dtype: raw
  default: "'auto'"
  options: ["'auto'", '1']
  option_labels: [To suit the samples, '1']
  hide: part
- {id: backoff_db, label: Amplifier back-off (dB), dtype: string, default: None, hide: part}
- {id: tone_db, label: Tone (dB), dtype: string, default: None, hide: part, category: Interference}
- {id: tone_hz, label: Tone frequency (Hz), dtype: string, default: '0', hide: part, category: Interference}
- {id: band_db, label: Band noise (dB), dtype: string, default: None, hide: part, category: Interference}
- {id: band_hz, label: Band centre (Hz), dtype: string, default: '0', hide: part, category: Interference}
- {id: band_width_hz, label: Band width (Hz), dtype: string, default: None, hide: part, category: Interference}
- {id: band_duty, label: Band's share of the time, dtype: real, default: '1', hide: part, category: Interference}
- {id: pulse_db, label: Pulses (dB), dtype: string, default: None, hide: part, category: Interference}
- {id: pulse_duty, label: Pulses' share of the time, dtype: real, default: '0.03', hide: part, category: Interference}
- {id: on_time_s, label: Pulse or band on for (s), dtype: string, default: None, hide: part, category: Interference}
- id: signal_level
  label: Signal level
  dtype: raw
  default: "'auto'"
  options: ["'auto'", '0.25']
  option_labels: [To suit the samples, '0.25']
  hide: part

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex}

asserts:
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(sample_rate, 'S/s') > 0,
  "Sample rate (Hz): the sample rate must be above 0") }
- >-
  ${ otfs_grc.require(lambda: abs(otfs_grc.number(frequency_offset_hz, 'Hz')) <= otfs_grc.number(sample_rate, 'S/s') / 2,
  "Frequency offset (Hz): the offset must lie within the sampled band") }
- >-
  ${ otfs_grc.require(lambda: abs(otfs_grc.number(clock_offset_ppm, 'ppm')) <= 1e4,
  "Clock offset (ppm): give at most 10,000 ppm") }
- >-
  ${ otfs_grc.require(lambda: 0 <= otfs_grc.number(linewidth_hz, 'Hz') <= otfs_grc.number(sample_rate, 'S/s'),
  "Phase noise linewidth (Hz): a linewidth cannot be negative") }
- >-
  ${ otfs_grc.require(lambda: abs(otfs_grc.number(iq_imbalance_db, 'dB')) <= 20,
  "IQ imbalance (dB): give at most 20 dB") }
- >-
  ${ otfs_grc.require(lambda: abs(dc_offset) <= 1,
  "DC offset: full scale is 1") }
- >-
  ${ otfs_grc.require(lambda: abs(otfs_grc.number(gain_db, 'dB')) <= 200,
  "Gain (dB): give at most 200 dB") }
- >-
  ${ otfs_grc.require(lambda: seed >= 0,
  "Seed: a seed cannot be negative") }
- >-
  ${ otfs_grc.require(lambda: full_scale == 'auto' or full_scale >= 1e-6,
  "Full scale: full scale must be above 0") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(backoff_db, 'dB') is None or abs(otfs_grc.number(backoff_db, 'dB')) <= 100,
  "Amplifier back-off (dB): give None, or at most 100 dB") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(tone_db, 'dB') is None or abs(otfs_grc.number(tone_db, 'dB')) <= 100,
  "Tone (dB): give None, or at most 100 dB") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(band_db, 'dB') is None or abs(otfs_grc.number(band_db, 'dB')) <= 100,
  "Band noise (dB): give None, or at most 100 dB") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(pulse_db, 'dB') is None or abs(otfs_grc.number(pulse_db, 'dB')) <= 100,
  "Pulses (dB): give None, or at most 100 dB") }
- >-
  ${ otfs_grc.require(lambda: abs(otfs_grc.number(tone_hz, 'Hz')) <= otfs_grc.number(sample_rate, 'S/s') / 2,
  "Tone frequency (Hz): the frequency must lie within the sampled band") }
- >-
  ${ otfs_grc.require(lambda: abs(otfs_grc.number(band_hz, 'Hz')) <= otfs_grc.number(sample_rate, 'S/s') / 2,
  "Band centre (Hz): the frequency must lie within the sampled band") }
- >-
  ${ otfs_grc.require(lambda: 0 <= band_duty <= 1,
  "Band's share of the time: a share lies from 0 to 1") }
- >-
  ${ otfs_grc.require(lambda: 0 <= pulse_duty <= 1,
  "Pulses' share of the time: a share lies from 0 to 1") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(band_width_hz, 'Hz') is None or otfs_grc.number(sample_rate, 'S/s') / 200 <= otfs_grc.number(band_width_hz, 'Hz') <= otfs_grc.number(sample_rate, 'S/s'),
  "Band width (Hz): give None, or 1/200 to all of the sample rate") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(on_time_s, 's') is None or otfs_grc.number(on_time_s, 's') * otfs_grc.number(sample_rate, 'S/s') >= 1,
  "Pulse or band on for (s): give None, or at least one sample's time") }
- >-
  ${ otfs_grc.require(lambda: signal_level == 'auto' or signal_level >= 1e-6,
  "Signal level: the level must be above 0") }
- ${ otfs_grc.check_radio_rate(vars()) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.rates import level_code %>\
    <% from gnuradio.otfs.companion.code import number_code %>otfs.radio_model(${number_code(sample_rate, 'S/s')}, ${number_code(frequency_offset_hz, 'Hz')}, ${number_code(clock_offset_ppm, 'ppm')},
    ${number_code(linewidth_hz, 'Hz')}, ${number_code(iq_imbalance_db, 'dB')}, ${dc_offset}, ${number_code(gain_db, 'dB')}, ${seed}, ${level_code(full_scale)},
    backoff_db=${number_code(backoff_db, 'dB')}, tone_db=${number_code(tone_db, 'dB')}, tone_hz=${number_code(tone_hz, 'Hz')},
    band_db=${number_code(band_db, 'dB')}, band_hz=${number_code(band_hz, 'Hz')}, band_width_hz=${number_code(band_width_hz, 'Hz')},
    band_duty=${band_duty}, pulse_db=${number_code(pulse_db, 'dB')}, pulse_duty=${pulse_duty},
    on_time_s=${number_code(on_time_s, 's')}, signal_level=${level_code(signal_level)})
  callbacks:
  - <% from gnuradio.otfs.companion.code import number_code %>set_frequency_offset_hz(${number_code(frequency_offset_hz, 'Hz')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_clock_offset_ppm(${number_code(clock_offset_ppm, 'ppm')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_linewidth_hz(${number_code(linewidth_hz, 'Hz')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_iq_imbalance_db(${number_code(iq_imbalance_db, 'dB')})
  - set_dc_offset(${dc_offset})
  - <% from gnuradio.otfs.companion.code import number_code %>set_gain_db(${number_code(gain_db, 'dB')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_backoff_db(${number_code(backoff_db, 'dB')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_tone_db(${number_code(tone_db, 'dB')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_tone_hz(${number_code(tone_hz, 'Hz')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_band_db(${number_code(band_db, 'dB')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_band_hz(${number_code(band_hz, 'Hz')})
  - <% from gnuradio.otfs.companion.code import number_code %>set_band_width_hz(${number_code(band_width_hz, 'Hz')})
  - set_band_duty(${band_duty})
  - <% from gnuradio.otfs.companion.code import number_code %>set_pulse_db(${number_code(pulse_db, 'dB')})
  - set_pulse_duty(${pulse_duty})
  - <% from gnuradio.otfs.companion.code import number_code %>set_on_time_s(${number_code(on_time_s, 's')})

documentation: |-
  What two real radios do to a signal. Zero turns each fault off.

  Full scale: where I and Q clip. By default it is 1, as on a radio. Straight after a Modulator, whose samples are too strong for a radio, it is 100.
  Signal level: the signal's root mean square. By default it is 0.25, or 1 straight after a Modulator.

  Two B200s at 2.45 GHz may differ by 10 kHz and 4 ppm. A DC offset of 0.08 is 10 dB under the transmitter's default level.

  The back-off and the interferers are in dB to the Signal level, and None turns each off. The amplifier compresses at a back-off under 10 dB. A strong interferer clips unless you lower the gain. By default the band is a sixteenth of the sample rate wide, and a pulse lasts 64 samples.

file_format: 1
