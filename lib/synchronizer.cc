// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/burst.h>
#include <gnuradio/otfs/synchronizer.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "denormals.h"
#include "fft.h"
#include "peaks.h"
#include "scratch.h"

namespace gr::otfs {
namespace {

constexpr long kPeriod = Synchronizer::kTrainingPeriod;
constexpr long kTeeth = 2 * kPeriod;  // of the training's spectrum, in the sampled band
constexpr float kLeastComb = 2.2f;    // noise gives 1 and a clean signal 8
constexpr size_t kPadding = 2;        // of the training's spectrum
constexpr long kReach = 4;            // samples within which the search has found the peak
constexpr size_t kMostPlausible = 4;

long wrapped(long index, long size) { return (index % size + size) % size; }

// The two buffers of an FFT. Each `Use` has its own.
template <int Use>
struct Buffers {
    cfloat *in, *out;

    explicit Buffers(size_t size) {
        thread_local Scratch scratch[2];
        in = scratch[0].get<cfloat>(size), out = scratch[1].get<cfloat>(size);
    }
};
enum { kForChirp, kForTraining, kForTeeth };

float* profile_memory(size_t silence) {
    thread_local Scratch scratch;
    return scratch.get<float>(12 * silence);
}

constexpr long kSteps = 8;  // of a sample, at which a peak is interpolated

// The size of band-limited values, up to kSteps steps from the sample `centre`.
float size_near(const cfloat* centre, long step) {
    constexpr long kHalf = 6;
    static const auto filters = [] {
        std::array<std::array<float, 2 * kHalf + 1>, 2 * kSteps + 1> table;
        for (long step = -kSteps; step <= kSteps; ++step) {
            for (long i = -kHalf; i <= kHalf; ++i) {
                const double t = i - double(step) / kSteps, edge = t / (kHalf + 1);
                const double taper = std::pow(std::max(1 - edge * edge, 0.0), 3);
                table[step + kSteps][i + kHalf] = t ? taper * std::sin(M_PI * t) / (M_PI * t) : 1;
            }
        }
        return table;
    }();
    const auto& taps = filters[step + kSteps];
    return std::abs(std::inner_product(taps.begin(), taps.end(), centre - kHalf, cfloat{}));
}

// The sample, with its fraction, at which a peak near `best` is highest.
double fine_peak(const cfloat* values, long best) {
    const auto size_at = [&](long step) { return size_near(values + best, step); };
    const double rough =
        vertex(std::abs(values[best - 1]), std::abs(values[best]), std::abs(values[best + 1]));
    const long step = std::clamp(std::lrint(rough * kSteps), 1 - kSteps, kSteps - 1);
    return best + (step + vertex(size_at(step - 1), size_at(step), size_at(step + 1))) / kSteps;
}

// Two streams give peaks a chip apart, which merge into one between them if they are in phase.
// So find the two times a chip apart that hold the most power, and return the stronger.
double fine_peak_of_pair(const cfloat* values, long best) {
    constexpr long kChip = 2 * kSteps, kFirst = -3 * kSteps - 2, kLast = kSteps + 2;
    std::array<float, kLast + kChip - kFirst + 1> powers;
    for (long i = 0, step = kFirst; step <= kLast + kChip; ++step, ++i)
        powers[i] = std::pow(size_near(values + best + step / kSteps, step % kSteps), 2.f);
    const auto held = [&](long i) { return powers[i] + powers[i + kChip]; };
    long most = 1;
    for (long i = 2; i < kLast - kFirst; ++i) most = held(i) > held(most) ? i : most;
    const long stronger = most + (powers[most + kChip] > powers[most] ? kChip : 0);
    return best + (kFirst + stronger + vertex(held(most - 1), held(most), held(most + 1))) / kSteps;
}

}  // namespace

// The training's spectrum is a comb. `power` is the sum over its teeth, for each shift.
struct Synchronizer::Comb {
    const cfloat* spectrum;
    std::vector<float> power;
    bool stands_out;
    double frequency;  // of its centre, within half a tooth's spacing

    long shifts() const { return power.size(); }
    float at(long shift) const { return power[wrapped(shift, shifts())]; }
    cfloat tooth(long shift, long n) const {
        return spectrum[wrapped(shift + n * shifts(), kTeeth * shifts())];
    }
};

Synchronizer::Synchronizer(const PreambleShape& s, std::vector<cfloat> chirp, size_t pulse_delay)
    : shape_(s), chirp_(std::move(chirp)), pulse_delay_(pulse_delay) {
    if (s.training_len < 16 * kPeriod || s.training_len % kPeriod || s.chirp_len % kPeriod ||
        !s.chirp_len || !s.clean_taps || s.silence < s.clean_taps + 16 ||
        chirp_.size() < 4 * s.silence) {
        throw std::invalid_argument("the preamble has an impossible shape");
    }
}

// An offset of one cycle a chip would move the match by the chirp's length. It is under 0.6.
size_t Synchronizer::lead_samples() const { return 2 * shape_.silence + shape_.chirp_len * 5 / 4; }

size_t Synchronizer::least_samples() const {
    const PreambleShape& s = shape_;
    const size_t preamble = 2 * (s.chirp_len + s.training_len);
    return lead_samples() + s.chirp_len * 5 / 4 + std::max(preamble, chirp_.size() - 2 * s.silence);
}

Acquisition Synchronizer::operator()(const cfloat* samples, double expected) const {
    [[maybe_unused]] const NoDenormals no_denormals;
    constexpr float kPreference = 1.3f, kPlausible = 0.3f;
    constexpr long kNone = kPeriod / 2;  // the place of multiple 0 among the scores
    const cfloat* training = samples + lead_samples() + 2 * shape_.chirp_len;
    const Comb comb = measure_comb(training);
    if (!comb.stands_out) return {{}, {}, false};
    const Alignment nearest =
        align(samples,
              steady_frequency(training + std::lrint(match_error(comb.frequency)), comb.frequency));

    // `align` has left its profile, from a whole sample.
    const double rounding = -std::remainder(match_error(nearest.frequency), 1.0);
    const float* profile = profile_memory(shape_.silence);
    std::vector<float> scores = score_multiples(comb, profile, rounding);
    weigh_by_edges(samples, nearest.frequency, profile, scores);
    const long preferred = std::lrint((expected - comb.frequency) * kPeriod) + kNone;
    if (preferred >= 0 && preferred < kPeriod) scores[preferred] *= kPreference;
    std::array<long, kPeriod> order;
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](long a, long b) { return scores[a] > scores[b]; });
    const float best = scores[order[0]];

    Acquisition found{nearest, {}, scores[order[1]] * kPreference < best};
    for (size_t rank = 0; rank < order.size(); ++rank) {
        const long place = order[rank];
        const bool plausible = rank < kMostPlausible && scores[place] > kPlausible * best;
        if (rank && !plausible && place != preferred) continue;
        const double frequency = nearest.frequency + double(place - kNone) / kPeriod;
        found.frequencies.push_back(frequency);
    }
    if (order[0] != kNone) found.likeliest = realign(samples, found.frequencies[0]);
    return found;
}

void Synchronizer::combine(const std::vector<const cfloat*>& antennas, const cfloat* chirp,
                           cfloat* combined) const {
    const size_t length = 2 * shape_.chirp_len, count = least_samples();
    std::vector<float> powers;
    for (const cfloat* samples : antennas)
        powers.push_back(variance(samples + lead_samples(), length) + 1e-30f);
    std::vector<cfloat> weights(antennas.size()), tried = weights;
    float best = 0;
    for (size_t match = lead_samples() - 1; match <= lead_samples() + 1; ++match) {
        float score = 0;
        for (size_t a = 0; a < antennas.size(); ++a) {
            tried[a] = inner_product(chirp, antennas[a] + match, length) / powers[a];
            if (!std::isfinite(std::norm(tried[a]) * powers[a])) tried[a] = 0;
            if (tried[a] != cfloat{}) score += std::norm(tried[a]) * powers[a];
        }
        if (score > best) best = score, weights = tried;
    }
    std::fill_n(combined, count, cfloat{});
    for (size_t a = 0; a < antennas.size(); ++a) {
        if (weights[a] != cfloat{}) add_scaled(antennas[a], count, weights[a], combined);
    }
}

Alignment Synchronizer::realign(const cfloat* samples, double rough) const {
    rough = std::isfinite(rough) ? std::clamp(rough, -0.57, 0.57) : 0;
    const cfloat* training =
        samples + lead_samples() + 2 * shape_.chirp_len + std::lrint(match_error(rough));
    const Comb comb = measure_comb(training);
    if (!comb.stands_out) return align(samples, rough);
    rough += std::remainder(comb.frequency - rough, 1.0 / kPeriod);
    return align(samples, steady_frequency(training, rough));
}

Alignment Synchronizer::align(const cfloat* samples, double frequency) const {
    frequency = std::isfinite(frequency) ? std::clamp(frequency, -0.6, 0.6) : 0;
    const long match = lead_samples() + std::lrint(match_error(frequency));
    float* profile = profile_memory(shape_.silence);
    const Alignment placed = place(correlate(samples + match, frequency, profile), profile);
    return {match + placed.start, placed.strongest_tap, frequency};
}

Synchronizer::Comb Synchronizer::measure_comb(const cfloat* training) const {
    const size_t length = 2 * shape_.training_len, size = kPadding * length;
    const long shifts = size / kTeeth;
    const Buffers<kForTraining> fft(size);
    rotate(training, length, moments(training, length).sum / float(length), 1, 0, fft.in);
    std::fill(fft.in + length, fft.in + size, cfloat{});
    Fft(size, false)(fft.in, fft.out);

    // The teeth within the band. A soft limit keeps one tone from passing for the whole comb.
    Comb comb{fft.out, std::vector<float>(shifts), false, 0};
    std::vector<float> limited(shifts);
    const float energy =
        moments(fft.out, size / 4).energy + moments(fft.out + size * 3 / 4, size / 4).energy;
    const float knee = kPeriod * (energy / (size / 2) + 1e-30f);
    for (long n = -kPeriod / 2; n < kPeriod / 2; ++n) {
        const cfloat* tooth = fft.out + wrapped(n, kTeeth) * shifts;
        for (long i = 0; i < shifts; ++i) {
            const float power = std::norm(tooth[i]);
            comb.power[i] += power, limited[i] += power / (knee + power);
        }
    }
    const long best = std::max_element(limited.begin(), limited.end()) - limited.begin();
    comb.stands_out = limited[best] > kLeastComb;

    // The centre, not the peak: opposite Doppler shifts split the peak in two.
    std::vector<float> sorted = comb.power;
    std::nth_element(sorted.begin(), sorted.begin() + shifts / 2, sorted.end());
    const float floor =
        std::min(2 * sorted[shifts / 2] + 0.02f * comb.at(best), 0.6f * comb.at(best));
    double weight = 1e-30, moment = 0;
    for (long i = -shifts / 4; i <= shifts / 4; ++i) {
        const float above = std::max(comb.at(best + i) - floor, 0.f);
        weight += above, moment += i * above;
    }
    const double centre = std::remainder((best + moment / weight) / shifts, 1.0);
    comb.frequency = std::isfinite(centre) ? centre / kPeriod : 0;
    return comb;
}

// Where the training repeats almost exactly, the turn between its halves is finer than the comb.
double Synchronizer::steady_frequency(const cfloat* training, double rough) const {
    const size_t periods = shape_.training_len / kPeriod, period = 2 * kPeriod;
    const size_t lag = periods / 2 * period, count = (periods - periods / 2 - 2) * period;
    const cfloat* early = training + period;
    const Moments a = moments(early, count), b = moments(early + lag, count);
    const cfloat dc = (a.sum + b.sum) / float(2 * count);  // which takes one tooth with it
    const float dc_energy = std::norm(dc) * count;
    const cfloat turn = inner_product(early + lag, early, count) - b.sum * std::conj(dc) -
                        dc * std::conj(a.sum) + dc_energy;
    if (!(std::abs(turn) > 0.97f * ((a.energy + b.energy) / 2 - dc_energy))) return rough;
    const double radians = M_PI * lag;
    return rough + std::arg(cdouble(turn) * std::polar(1.0, -radians * rough)) / radians;
}

// For each multiple of the teeth's spacing from -kPeriod / 2 on: how well the paths of the training
// lie on those of the chirp's `profile`, which starts `lateness` samples late. One multiple more
// makes the first a chip earlier.
std::vector<float> Synchronizer::score_multiples(const Comb& comb, const float* profile,
                                                 double lateness) const {
    static const auto dechirp = [] {
        std::array<cfloat, kTeeth> table;
        for (long n = 0; n < kTeeth; ++n) table[n] = std::polar(1.0, M_PI * n * n / kPeriod);
        return table;
    }();
    const long centre = 2 * shape_.silence, reach = 2 * shape_.clean_taps + kReach;
    const float visible =
        0.03f * *std::max_element(profile + centre - reach, profile + centre + reach);
    std::array<float, kTeeth> folded{}, teeth{};
    for (long lag = -reach; lag <= reach; ++lag)
        folded[wrapped(lag, kTeeth)] += std::max(profile[centre + lag] - visible, 0.f);

    std::vector<float> scores(kPeriod);
    const Buffers<kForTeeth> fft(kTeeth);
    const float highest = *std::max_element(comb.power.begin(), comb.power.end());
    const long middle = std::lrint(comb.frequency * kPeriod * comb.shifts());
    for (long i = middle - comb.shifts() / 4; i <= middle + comb.shifts() / 4; ++i) {
        const float left = comb.at(i - 1), power = comb.at(i), right = comb.at(i + 1);
        if (power < 0.3f * highest || power < left || power <= right) continue;
        // A Doppler shift of its own moves these paths in the chirp's profile.
        const double shift = (i + vertex(left, power, right)) / comb.shifts() / kPeriod;
        const cfloat step =
            cfloat(std::polar(1.0, 2 * M_PI * (match_error(shift) + lateness) / kTeeth));
        cfloat delay = std::pow(std::conj(step), int(kPeriod));
        for (long n = -kPeriod; n < kPeriod; ++n, delay *= step) {
            const long at = wrapped(n, kTeeth);
            fft.in[at] = comb.tooth(i, n) * dechirp[at] * delay;
            teeth[at] += std::norm(fft.in[at]);
        }
        Fft(kTeeth, true)(fft.in, fft.out);
        std::array<float, 2 * kTeeth> paths;
        for (long lag = 0; lag < kTeeth; ++lag)
            paths[lag] = paths[lag + kTeeth] = std::norm(fft.out[lag]);
        for (long k = 0; k < kPeriod; ++k) {
            const float* moved = &paths[wrapped(kPeriod - 2 * k, kTeeth)];
            scores[k] += std::inner_product(folded.begin(), folded.end(), moved, 0.f) / highest;
        }
    }
    for (long k = 0; k < kPeriod; ++k) {  // and the signal must lie in the band around it
        float within = 0;
        for (long n = k - kPeriod - 1; n <= k + 1; ++n) within += teeth[wrapped(n, kTeeth)];
        scores[k] *= within / highest;
        if (!std::isfinite(scores[k])) scores[k] = 0;
    }
    return scores;
}

// A fast channel shows other paths in the training than in the chirp. But then it is short, and it
// is plain where the repeats begin and end, which each multiple puts a period later.
void Synchronizer::weigh_by_edges(const cfloat* samples, double frequency, const float* profile,
                                  std::vector<float>& scores) const {
    constexpr float kWidestSpread = 12;  // samples, root mean square: by then the edges are blurred
    constexpr float kTrust = 3;
    const long centre = 2 * shape_.silence, reach = 2 * shape_.clean_taps + kReach;
    const float visible =
        0.05f * *std::max_element(profile + centre - reach, profile + centre + reach);
    double power = 0, mean = 0, square = 0;
    for (long lag = -reach; lag <= reach; ++lag) {
        const double path = std::max(profile[centre + lag] - visible, 0.f);
        power += path, mean += path * lag, square += path * lag * lag;
    }
    mean /= power;
    const double sharpness =
        1 - std::sqrt(std::max(square / power - mean * mean, 0.0)) / kWidestSpread;
    if (!(sharpness > 0 && std::abs(mean) < kTeeth)) return;

    const long pairs = shape_.training_len / kPeriod - 1, all = pairs + kPeriod - 1;
    const size_t count = (all + 1) * kTeeth;
    const cfloat* first = samples + lead_samples() + 2 * shape_.chirp_len - kPeriod / 2 * kTeeth +
                          std::lrint(match_error(frequency) + mean);
    cfloat* periods = Buffers<kForTeeth>(count).in;
    rotate(first, count, moments(first, count).sum / float(count), 1, -frequency / 2, periods);
    std::vector<float> alike(all + 1), energy(all + 1);  // of the pairs of periods before each
    for (long i = 0; i < all; ++i, periods += kTeeth) {
        alike[i + 1] = alike[i] + inner_product(periods + kTeeth, periods, kTeeth).real();
        energy[i + 1] = energy[i] + moments(periods, 2 * kTeeth).energy / 2;
    }
    const auto within = [&](const std::vector<float>& sums, long k) {
        return sums[k + pairs] - sums[k];
    };
    long best = 0;
    for (long k = 1; k < kPeriod; ++k) best = within(alike, k) > within(alike, best) ? k : best;
    const float likeness = within(alike, best) / within(energy, best);
    const float scale = kTrust * sharpness * likeness * pairs / within(energy, best);
    std::array<float, kPeriod> evidence;
    for (long k = 0; k < kPeriod; ++k)
        evidence[k] = scale * (within(alike, k) - likeness / 2 * within(energy, k));
    const float most = *std::max_element(evidence.begin(), evidence.end());
    for (long k = 0; k < kPeriod; ++k) {
        if (const float weight = std::exp(evidence[k] - most); weight <= 1) scores[k] *= weight;
    }
}

// The chirp's correlation, and its power, from `silence` chips before `match` to as many after.
const cfloat* Synchronizer::correlate(const cfloat* match, double frequency, float* profile) const {
    const size_t size = chirp_.size(), centre = 2 * shape_.silence;
    const Buffers<kForChirp> fft(size);
    const cfloat dc = moments(match - centre, size).sum / float(size);
    rotate(match - centre, size, dc, 1, -frequency / 2, fft.in);
    Fft(size, false)(fft.in, fft.out);
    for (size_t i = 0; i < size; ++i) fft.out[i] *= chirp_[i];
    Fft(size, true)(fft.out, fft.in);
    for (size_t i = 0; i < 2 * centre; ++i) {
        const float power = std::norm(fft.in[i]);
        profile[i] = power < 1e38f ? power : 0;
    }
    return fft.in;
}

// The start from the match, and the tap at which to put the strongest path so that all paths fit.
Alignment Synchronizer::place(const cfloat* correlation, float* power) const {
    const size_t centre = 2 * shape_.silence, window = shape_.clean_taps;
    size_t best = std::max_element(power + centre - kReach, power + centre + kReach + 1) - power;
    const double peak = (shape_.streams > 1 ? fine_peak_of_pair : fine_peak)(correlation, best);
    if (shape_.streams > 1) best = std::lrint(peak);
    float *sorted = power + 2 * centre, *before = sorted + centre;
    for (size_t i = 0; i < centre; ++i) sorted[i] = power[2 * i];
    std::nth_element(sorted, sorted + centre / 2, sorted + centre);
    // The training gives the correlation side lobes of up to 0.005.
    const float visible = std::max(0.008f * power[best], 10 * sorted[centre / 2]);
    before[0] = 0;  // before[i] sums the chips from window - 1 before the peak up to the i-th
    for (size_t i = 0; i + 1 < 2 * window; ++i) {
        const float path = power[best + 2 * i - 2 * (window - 1)];
        before[i + 1] = before[i] + (path > visible ? path : 0);
    }
    const auto held = [&](size_t tap) {
        return before[2 * window - 1 - tap] - before[window - 1 - tap];
    };
    float most = 0;
    for (size_t tap = 0; tap < window; ++tap) most = std::max(most, held(tap));
    size_t first = 0, fitting = 0;
    for (size_t tap = window; tap-- > 0;) {
        if (held(tap) >= 0.999f * most) first = tap, ++fitting;
    }
    // Paths too weak to see are more often late than early.
    return {peak - centre - pulse_delay_, first + fitting / 3, 0};
}

}  // namespace gr::otfs
