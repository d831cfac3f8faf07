// SPDX-License-Identifier: GPL-3.0-or-later
// From an aligned burst to its body at the chip rate: unit power, no DC, and its Doppler spectrum
// centred by the pilots.
#pragma once

#include <gnuradio/otfs/burst.h>
#include <gnuradio/otfs/synchronizer.h>

#include <vector>

namespace gr::otfs {

// Lengths in chips, named as in link/layout.py. With no `pilot_rows`, the body has no periodic
// pilot, and keeps the preamble's frequency.
struct BodyShape {
    size_t silence, preamble_len, body_len;
    size_t lead, guard_len, delay_bins, symbols, pilot_rows, taps, clean_taps;
    size_t pilot_step;  // the symbols after which the pilot repeats: one for each stream

    size_t symbol_len() const { return delay_bins + guard_len; }
};

struct BodyReading {
    double frequency;  // that was removed, in cycles per chip
    size_t centres;    // that the pilots allow
};

// Immutable, so any number of threads may share one.
class BodyReader {
public:
    // `pulses` is [phases][pulse_len]: the matched filter, delayed by each fraction of a sample.
    BodyReader(const BodyShape& shape, std::vector<float> pulses, size_t pulse_len);

    size_t body_len() const { return shape_.body_len; }
    size_t least_samples() const { return 2 * shape_.body_len + pulse_len_; }

    // The pilots come once a symbol, so they leave a wide Doppler spectrum in doubt: `centre`
    // chooses among its readings, of which 0 is the likeliest.
    // There is a row of `count` samples, a body and a level for each antenna.
    BodyReading operator()(const std::vector<const cfloat*>& antennas, size_t count,
                           const Alignment& alignment, size_t centre, cfloat* bodies,
                           Level* levels) const;

private:
    BodyShape shape_;
    std::vector<float> pulses_;
    size_t pulse_len_;
};

}  // namespace gr::otfs
