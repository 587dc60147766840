// The network by hand, as a practical limit: single precision, all cells in one array, one row of
// synapses for each source, one current for excitation and inhibition, constants folded in, and
// nothing kept but spike counts. Its vectors are as wide as the processor's.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <random>
#include <vector>
#ifdef __SSE2__
#include <immintrin.h>
#endif

constexpr int PYRAMIDAL = 1000, FFIN = 125, CELLS = 1250, PADDED = 1280;
constexpr int GLOMERULI = 90, PER_GLOMERULUS = 25, MITRAL = GLOMERULI * PER_GLOMERULUS;
constexpr int SOURCES = CELLS + MITRAL;
constexpr int BREATH = 1000, BREATHS_IN_PERIOD = 8;  // in steps; of baseline or of odor
constexpr double DT = 0.5e-3;
constexpr float THRESHOLD = 0.015f, FLOOR = -0.01f;  // in volt, from rest

#if defined(__AVX512F__)
constexpr int LANES = 16;
#elif defined(__AVX__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif
using Floats = float __attribute__((vector_size(4 * LANES), may_alias));

static inline uint64_t above_threshold(Floats x) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(x, _mm512_set1_ps(THRESHOLD), _CMP_GT_OQ);
#elif defined(__AVX__)
    return _mm256_movemask_ps(Floats(x > THRESHOLD));
#elif defined(__SSE2__)
    return _mm_movemask_ps(Floats(x > THRESHOLD));
#else
    uint64_t bits = 0;
    for (int k = 0; k < LANES; k++) bits |= uint64_t(x[k] > THRESHOLD) << k;
    return bits;
#endif
}

static inline Floats larger(Floats a, Floats b) { return a > b ? a : b; }

struct Random {
    using result_type = uint64_t;
    uint64_t state = 88172645463325252;
    static constexpr uint64_t min() { return 0; }
    static constexpr uint64_t max() { return UINT64_MAX; }
    uint64_t operator()() { return state ^= state << 13, state ^= state >> 7, state ^= state << 17; }
    int below(int limit) { return ((*this)() >> 32) * limit >> 32; }
    float exponential() { return -std::log((below(1 << 23) + 0.5f) * 0x1p-23f); }
    int poisson(double mean) { return std::poisson_distribution<int>(mean)(*this); }
};

template <class T> static std::vector<T> read(size_t count) {
    std::vector<T> values(count);
    if (fread(values.data(), sizeof(T), count, stdin) != count) exit(1);
    return values;
}

// Eight synapses of one source. Spare places add zero to the padding.
struct Packet {
    float weights[8] = {};
    uint16_t targets[8] = {1272, 1273, 1274, 1275, 1276, 1277, 1278, 1279};
};

static std::vector<Packet> packets;
static int first_packet[SOURCES + 1];
// Mitral cells have a potential too, which nothing reads, so that a reset needs no test.
alignas(64) static float v[SOURCES + 64], current[PADDED];
// The current is kept in units of `scale`, which decays in its place.
static float scale = 1;
static long counts[2][SOURCES];

static void read_synapses() {
    const auto first = read<int32_t>(SOURCES + 1);
    const auto targets = read<uint16_t>(first.back());
    const auto weights = read<float>(first.back());
    for (int source = 0; source < SOURCES; source++) {
        const float sign = source >= PYRAMIDAL && source < CELLS ? -1 : 1;
        for (int k = 0; k < first[source + 1] - first[source]; k++) {
            if (k % 8 == 0) packets.emplace_back();
            packets.back().weights[k % 8] = sign * weights[first[source] + k];
            packets.back().targets[k % 8] = targets[first[source] + k];
        }
        first_packet[source + 1] = packets.size();
    }
}

// The spikes of each step of a breath. Those that do not depend on the network are drawn ahead.
struct Breath {
    std::vector<uint16_t> fired[BREATH];

    void draw(Random &random, const double *latencies) {
        for (auto &step : fired) step.clear();
        for (int n = random.poisson(1.0 * PYRAMIDAL * BREATH * DT); n--;)
            fired[random.below(BREATH)].push_back(random.below(PYRAMIDAL));
        for (int n = random.poisson(1.5 * MITRAL * BREATH * DT); n--;)
            fired[random.below(BREATH)].push_back(CELLS + random.below(MITRAL));
        for (int g = 0; latencies && g < GLOMERULI; g++) {
            if (latencies[g] >= 0.2) continue;
            const int onset = std::lround(latencies[g] / DT), first = CELLS + g * PER_GLOMERULUS;
            for (int n = random.poisson(98.5 * 0.05 * PER_GLOMERULUS); n--;)
                if (const int step = onset + random.exponential() * float(0.05 / DT); step < BREATH)
                    fired[step].push_back(first + random.below(PER_GLOMERULUS));
        }
    }
};

static void integrate(std::vector<uint16_t> &fired) {
    const float leak = std::exp(-DT / 0.015), decay = std::exp(-DT / 0.02);
    const float drive = scale * 0.02f / (0.02f - 0.015f) * (decay - leak);
    // A bit for each block of 64 cells in which any has crossed.
    uint32_t busy = 0;
    for (int block = 0; block < PADDED / 64; block++) {
        Floats highest = Floats{} + FLOOR;
        for (int i = block * 64; i < block * 64 + 64; i += LANES) {
            Floats &x = *(Floats *)(v + i);
            x = larger(leak * x + drive * *(Floats *)(current + i), Floats{} + FLOOR);
            highest = larger(highest, x);
        }
        busy |= uint32_t(above_threshold(highest) != 0) << block;
    }
    for (; busy; busy &= busy - 1) {
        const int start = __builtin_ctz(busy) * 64;
        uint64_t crossed = 0;
        for (int k = 0; k < 64; k += LANES) crossed |= above_threshold(*(Floats *)(v + start + k)) << k;
        for (; crossed; crossed &= crossed - 1) fired.push_back(start + __builtin_ctzll(crossed));
    }
    if ((scale *= decay) < 1e-6f) {
        for (float &each : current) each *= scale;
        scale = 1;
    }
}

// List and prefetch all packets first. One loop then takes them, whose end alone is mispredicted.
static void transmit(const std::vector<uint16_t> &fired, long *count) {
    static int queue[1 << 17];
    int queued = 0;
    for (const int source : fired) {
        count[source]++;
        v[source] = -1;  // Too low to cross in the refractory step.
        const int first = first_packet[source], end = first_packet[source + 1];
        for (int start = first; start < end; start += 16) {
            for (int k = 0; k < 16; k++) queue[queued + start - first + k] = start + k;
            const char *bytes = (char *)&packets[start], *last = (char *)&packets[end - 1] + 47;
            for (int line = 0; line < 13; line++) __builtin_prefetch(std::min(bytes + 64 * line, last));
        }
        queued += end - first;
    }
    const float factor = 1 / scale;
    for (int next = 0; next < queued; next++) {
        const Packet &packet = packets[queue[next]];
        for (int k = 0; k < 8; k++) current[packet.targets[k]] += factor * packet.weights[k];
    }
}

int main(int, char **arguments) {
    const int trials = atoi(arguments[1]), odors = atoi(arguments[2]);
    read_synapses();
    const auto latencies = read<double>(odors * GLOMERULI);
    Random random;
    static Breath breath;
    std::vector<uint16_t> refractory;
    for (int period = 0; period < 2 * trials; period++) {
        const double *odor = period % 2 ? &latencies[period / 2 % odors * GLOMERULI] : nullptr;
        for (int repeat = 0; repeat < BREATHS_IN_PERIOD; repeat++) {
            breath.draw(random, odor);
            for (auto &fired : breath.fired) {
                integrate(fired);
                for (const int cell : refractory) v[cell] = 0;
                transmit(fired, counts[period % 2]);
                refractory.swap(fired);
            }
        }
    }
    const int starts[] = {0, PYRAMIDAL, PYRAMIDAL + FFIN, CELLS};
    for (int population = 0; population < 3; population++)
        for (const long *count : counts)
            printf("%ld\n", std::accumulate(count + starts[population], count + starts[population + 1], 0L));
}
