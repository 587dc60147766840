// What every binary shares: random numbers, event lists, the matrix exponential and the pipe.
#pragma once
#include <algorithm>
#include <climits>
#include <cmath>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <new>
#include <vector>
#include <sys/time.h>
#include <unistd.h>
#ifdef __SSE2__
#include <xmmintrin.h>
#endif
#include "brianlib/dynamic_array.h"
#include "brianlib/stdint_compat.h"

// glibc has vector versions of these, but declares them only for code that forswears NaN.
#if defined(__GLIBC__) && defined(__x86_64__) && !defined(__clang__)
extern "C" {
__attribute__((simd("notinbranch"))) float expf(float) noexcept;
__attribute__((simd("notinbranch"))) double exp(double) noexcept;
__attribute__((simd("notinbranch"))) float logf(float) noexcept;
__attribute__((simd("notinbranch"))) double log(double) noexcept;
}
#endif

// Synaptic variables start on a cache line, so that no vector of them straddles two.
void *operator new(size_t bytes) {
    void *memory;
    if (posix_memalign(&memory, bytes < 1024 ? 16 : 64, bytes ? bytes : 1)) throw std::bad_alloc();
    return memory;
}
void operator delete(void *memory) noexcept { free(memory); }
void operator delete(void *memory, size_t) noexcept { free(memory); }

using namespace std;

namespace runtime {

// Arrays are padded to whole blocks, so that loops over cells need no scalar remainder.
constexpr size_t padded(size_t size) { return (size + 31) / 32 * 32; }

// SplitMix64 (Steele, Lea and Flood 2014), with the ziggurat of Marsaglia and Tsang (2000)
// for normal deviates.
class Random {
    static constexpr int layers = 256;
    static constexpr double tail = 3.6541528853610088, layer_area = 4.92867323399e-3;
    uint64_t state = 0;
    double edge[layers + 1];

    static double density(double x) { return std::exp(-0.5 * x * x); }

    __attribute__((noinline)) double outside_core(int layer, double x) {
        if (layer == 0) {
            double beyond;
            do beyond = exponential() / tail;
            while (2 * exponential() < beyond * beyond);
            return std::copysign(tail + beyond, x);
        }
        const double low = density(edge[layer]), high = density(edge[layer + 1]);
        return low + rand() * (high - low) < density(x) ? x : randn();
    }

public:
    Random() {
        edge[0] = layer_area / density(tail);
        edge[1] = tail;
        for (int i = 2; i < layers; i++)
            edge[i] = std::sqrt(-2 * std::log(layer_area / edge[i - 1] + density(edge[i - 1])));
        edge[layers] = 0;
    }
    void seed(uint64_t value) {
        state = value;
        state = bits();
    }
    uint64_t bits() {
        uint64_t z = state += 0x9e3779b97f4a7c15;
        z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
        z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
        return z ^ (z >> 31);
    }
    double rand() { return int64_t(bits() >> 11) * 0x1p-53; }
    double exponential() { return -std::log(1 - rand()); }
    double randn() {
        const uint64_t draw = bits();
        const int layer = draw % layers;
        const double x = (int64_t(draw) >> 11) * 0x1p-52 * edge[layer];
        return __builtin_expect(std::fabs(x) < edge[layer + 1], 1) ? x : outside_core(layer, x);
    }
};

// The highest bit of each of 32 flags. Compilers do not find these instructions alone.
__attribute__((always_inline)) inline uint32_t highest_bits(const uint32_t *flags) {
    uint32_t word = 0;
#if defined(__AVX512DQ__)
    using Sixteen = int __attribute__((vector_size(64), may_alias));
    for (int k = 0; k < 32; k += 16)
        word |= uint32_t(__builtin_ia32_cvtd2mask512(*(const Sixteen *)(flags + k))) << k;
#elif defined(__AVX__)
    using Eight = float __attribute__((vector_size(32), may_alias));
    for (int k = 0; k < 32; k += 8)
        word |= uint32_t(__builtin_ia32_movmskps256(*(const Eight *)(flags + k))) << k;
#else
    for (int k = 0; k < 32; k++) word |= flags[k] >> 31 << k;
#endif
    return word;
}

// Call `test` on every index below `Size`, and `visit` on those that pass, in order. The tests are
// gathered without branching, so that compilers vectorise them. If `Padded`, `test` may also be
// called on the padding.
template <int Size, bool Padded, class Test, class Visit>
__attribute__((always_inline)) inline void select(Test test, Visit visit) {
    const auto width = [](size_t start) {
        return Padded && Size > 4 ? 32 : std::min<size_t>(32, Size - start);
    };
    const auto visit_each = [&](uint64_t word, int start) __attribute__((always_inline)) {
        for (; word; word &= word - 1)
            if (const int index = start + __builtin_ctzll(word); index < Size) visit(index);
    };
    if constexpr (Size == 1) {
        if (test(0)) visit(0);
    } else if constexpr (Size <= 128) {
        // With so few, what counts is how soon the processor learns which have passed.
        uint64_t passed[2] = {};
        for (size_t start = 0; start < Size; start += 32) {
            alignas(64) uint32_t flags[32] = {};
            const size_t count = width(start);
            #pragma GCC ivdep
            for (size_t k = 0; k < count; k++) flags[k] = -uint32_t(test(start + k));
            passed[start / 64] |= uint64_t(highest_bits(flags)) << start % 64;
        }
        visit_each(passed[0], 0);
        visit_each(passed[1], 64);
    } else for (size_t first = 0; first < Size; first += 32 * 32) {
        // Bit b of passed[k] is for index k of block b. These 32 words stay in vector registers.
        alignas(64) uint32_t passed[32] = {};
        const size_t blocks = std::min<size_t>(32, padded(Size - first) / 32);
        for (size_t block = 0; block < blocks; block++) {
            const size_t start = first + block * 32, count = width(start);
            const uint32_t bit = 1u << block;
            #pragma GCC ivdep
            for (size_t k = 0; k < count; k++) passed[k] |= -uint32_t(test(start + k)) & bit;
        }
        uint32_t busy = 0;
        for (uint32_t word : passed) busy |= word;
        for (; busy; busy &= busy - 1) {
            const int block = __builtin_ctz(busy);
            alignas(64) uint32_t flags[32];
            for (size_t k = 0; k < 32; k++) flags[k] = passed[k] << (31 - block);
            visit_each(highest_bits(flags), first + block * 32);
        }
    }
}

// The same for a test that draws random numbers, each of which depends on the one before.
template <int Size, bool, class Test, class Visit>
inline void select_in_turn(Test test, Visit visit) {
    for (int index = 0; index < Size; index++)
        if (test(index)) visit(index);
}

// Brian2 lists the cells that fire in a step in order, and each once.
inline void insert_once(int32_t *cells, int &count, int32_t cell) {
    int place = count;
    while (place > 0 && cells[place - 1] > cell) place--;
    if (place > 0 && cells[place - 1] == cell) return;
    // Swapping, since compilers turn a shift into a call that costs more than these few cells.
    for (; place < count; place++) std::swap(cell, cells[place]);
    cells[count++] = cell;
}

// Stands in for the array of a variable that only decays, at one rate in all cells. Each value is
// the stored one times a common scale, so a step changes the scale and need not touch the cells.
template <auto &Stored> struct Decaying {
    using Real = std::decay_t<decltype(Stored[0])>;
    static inline Real common_scale = 1, common_inverse = 1;
    // Copies, since a compiler cannot tell that writing to cells leaves the originals alone.
    const Real scale = common_scale, inverse = common_inverse;

    struct Value {
        Real &stored;
        Real scale, inverse;
        operator Real() const { return stored * scale; }
        void operator=(Real value) { stored = value * inverse; }
    };
    Value operator[](size_t cell) const { return {Stored[cell], scale, inverse}; }

    static void multiply(Real factor) {
        common_scale *= factor;
        if (!(common_scale > 0x1p-20f && common_scale < 0x1p20f)) store_values();
        common_inverse = 1 / common_scale;
    }
    __attribute__((noinline)) static void store_values() {
        const Real scale = common_scale;
        for (Real &each : Stored) each *= scale;
        common_scale = common_inverse = 1;
    }
};

// Replace a square matrix by its exponential: scale it down, sum the series, and square back.
// The identity is added last. In SI units a matrix may need so many halvings that a rate of decay
// would vanish beside 1.
__attribute__((noinline, cold)) inline void exponentiate(double *matrix, int n) {
    using Matrix = std::vector<double>;
    const auto product = [n](const Matrix &a, const Matrix &b, double factor) {
        Matrix result(n * n);
        for (int i = 0; i < n * n; i++)
            for (int k = 0; k < n; k++) result[i] += factor * a[i / n * n + k] * b[k * n + i % n];
        return result;
    };
    const Matrix exponent(matrix, matrix + n * n);
    double norm = 0;
    for (double entry : exponent) norm += std::fabs(entry);
    int halvings = 0;
    while (halvings < 200 && std::ldexp(norm, -halvings) > 0.25) halvings++;
    Matrix sum(n * n);
    for (int power = 13; power > 0; power--) {
        for (int i = 0; i < n; i++) sum[i * n + i] += 1;
        sum = product(exponent, sum, std::ldexp(1.0, -halvings) / power);
    }
    while (halvings--) {
        const Matrix square = product(sum, sum, 1);
        for (int i = 0; i < n * n; i++) sum[i] = 2 * sum[i] + square[i];
    }
    for (int i = 0; i < n; i++) sum[i * n + i] += 1;
    std::copy(sum.begin(), sum.end(), matrix);
}

// ---- The pipe to Python: see simulation.py ----

enum Command { SET, GET, RUN, EXECUTE, ACTIVATE, SEED, REWIND, KEEP, COLLECT };

inline void receive(void *data, size_t bytes, FILE *from = stdin) {
    if (!from || (bytes && fread(data, bytes, 1, from) != 1)) _exit(3);
}

inline void send_length(int64_t bytes) { fwrite(&bytes, sizeof bytes, 1, stdout); }

// A network has hundreds of these. As constants they cost no code, and so no time to compile.
struct Array {
    void *object;
    size_t bytes;
    void (*set)(void *object, size_t bytes, FILE *from);
    void (*get)(void *object, size_t bytes);
    // Brings `object` up to date, where it is only a copy for Python to read.
    void (*refresh)() = [] {};

    void send() const {
        refresh();
        get(object, bytes);
    }
    // Copies of a fixed array wait in `kept`, so that Python need not wake up for each.
    void keep(std::vector<char> &kept) const {
        refresh();
        kept.insert(kept.end(), (char *)object, (char *)object + bytes);
    }
    void collect(std::vector<char> &kept) const {
        send_length(kept.size());
        fwrite(kept.data(), 1, kept.size(), stdout);
        kept.clear();
    }
};

template <class T> constexpr Array fixed(T *values, size_t size) {
    return {values, size * sizeof(T),
            [](void *data, size_t bytes, FILE *from) { receive(data, bytes, from); },
            [](void *data, size_t bytes) {
                send_length(bytes);
                fwrite(data, 1, bytes, stdout);
            }};
}

// Python reads a copy, so that looking at a variable does not change how it is rounded.
template <auto &Stored> inline typename Decaying<Stored>::Real shown[std::size(Stored)];

template <auto &Stored> constexpr Array decaying(size_t size) {
    Array array = fixed(shown<Stored>, size);
    array.set = [](void *, size_t bytes, FILE *from) {
        Decaying<Stored>::store_values();
        receive(Stored, bytes, from);
    };
    array.refresh = [] {
        const Decaying<Stored> values;
        for (size_t cell = 0; cell < std::size(Stored); cell++) shown<Stored>[cell] = values[cell];
    };
    return array;
}

template <class T> constexpr Array dynamic(std::vector<T> &values, size_t size) {
    return {&values, size * sizeof(T),
            [](void *object, size_t bytes, FILE *from) {
                auto &values = *(std::vector<T> *)object;
                values.resize(bytes / sizeof(T));
                receive(values.data(), bytes, from);
            },
            [](void *object, size_t) {
                auto &values = *(std::vector<T> *)object;
                send_length(values.size() * sizeof(T));
                fwrite(values.data(), sizeof(T), values.size(), stdout);
            }};
}

// A state monitor's record. It can be read or emptied.
template <class T> constexpr Array table(DynamicArray2D<T> &values, size_t) {
    return {&values, 0,
            [](void *object, size_t, FILE *) { ((DynamicArray2D<T> *)object)->resize(0, 0); },
            [](void *object, size_t) {
                auto &rows = *(DynamicArray2D<T> *)object;
                send_length(sizeof(T) * rows.n * rows.m);
                for (int row = 0; row < rows.n; row++)
                    fwrite(&rows(row, 0), sizeof(T), rows.m, stdout);
            }};
}

// Between commands the end of the pipe stops the process; within a long run this timer does.
inline void end_with_parent() {
    static const pid_t parent = getppid();
    struct sigaction action = {};
    action.sa_handler = [](int) { if (getppid() != parent) _exit(3); };
    action.sa_flags = SA_RESTART;
    sigaction(SIGALRM, &action, nullptr);
    const itimerval twice_a_second = { {0, 500000}, {0, 500000} };
    setitimer(ITIMER_REAL, &twice_a_second, nullptr);
}

// A current that decays for long enough becomes subnormal, and arithmetic on those is very slow.
inline void flush_subnormals() {
#ifdef __SSE2__
    _mm_setcsr(_mm_getcsr() | 0x8040);
#endif
}

}  // namespace runtime

namespace brian {
// The name under which Brian2's rand() and randn() look for their generator.
inline runtime::Random _random_generators[1];
}
