// The synapses of each cell, and the queue through which plain synapses reach their targets.
#pragma once
#include "runtime.h"

namespace runtime {

// Counts the changes of wiring, so that each index knows when it is stale.
inline int wiring_version = 1;

// The synapses of each cell: positions first[cell] to first[cell + 1], looked up in `order`
// unless the synapses are sorted by cell already.
template <class Index> struct Rows {
    // The cell of each synapse at this end, and at the other.
    const std::vector<int32_t> &cells, &others;
    std::vector<int32_t> first, order;
    // The cells at the other ends. A short copy, in the order of the walk, takes less of the
    // processor's cache.
    std::vector<Index> partners;
    int version = 0;

    Rows(const std::vector<int32_t> &cells, const std::vector<int32_t> &others)
        : cells(cells), others(others) {}

    __attribute__((always_inline)) size_t synapse(size_t position) const {
        return order.empty() ? position : order[position];
    }

    const Rows &current(int cell_count) {
        if (version != wiring_version) index(cell_count);
        return *this;
    }

    // Start to fetch the rows of the cells that have `fired`, with these variables of synapses.
    template <class... Arrays> __attribute__((always_inline))
    void prefetch(const int32_t *fired, int fired_count, const Arrays &...variables) const {
        if (version != wiring_version || partners.size() < fit_in_cache) return;
        for (int event = 0; event < fired_count; event++) {
            // A loop of one length is predicted. It advances by a cache line of floats.
            for (size_t k = first[fired[event]], last = k + mean_length + 16; k <= last; k += 16) {
                __builtin_prefetch(partners.data() + k);
                if (order.empty()) (__builtin_prefetch(variables.data() + k), ...);
                else __builtin_prefetch(order.data() + k);
            }
        }
    }

private:
    static constexpr size_t fit_in_cache = 10000;
    size_t mean_length = 0;

    __attribute__((noinline, cold)) void index(int cell_count) {
        first.assign(cell_count + 1, 0);
        for (int32_t cell : cells) first[cell + 1]++;
        for (int cell = 0; cell < cell_count; cell++) first[cell + 1] += first[cell];
        order.clear();
        if (!std::is_sorted(cells.begin(), cells.end())) {
            std::vector<int32_t> next(first);
            order.resize(cells.size());
            for (size_t synapse = 0; synapse < cells.size(); synapse++)
                order[next[cells[synapse]]++] = synapse;
        }
        partners.resize(cells.size());
        for (size_t k = 0; k < cells.size(); k++) partners[k] = others[synapse(k)];
        mean_length = cells.size() / cell_count;
        version = wiring_version;
    }
};

// All pathways that start from the same end of a projection share one index, and so its place in
// the processor's cache.
template <auto &Cells, auto &Others, class Index> inline Rows<Index> rows(Cells, Others);

// The synapses that a spike reaches in this step, for each pathway whose delays differ.
template <uint32_t Pathway> inline std::vector<int32_t> due_synapses;

// Eight synapses of one cell, each with what it adds to its target.
struct Packet {
    static constexpr int size = 8;
    Real amounts[size];
    uint16_t targets[size];
};

// The packets of this step's spikes, from all projections. Walking each spike's synapses at once
// would wait for memory at the start of every row, and mispredict a branch at its end.
struct Deliveries {
    struct Delivery {
        const Packet *packet;
        Real *variable;
        Real factor;
    };
    std::vector<Delivery> queue;
    size_t count = 0;

    void deliver() {
        const Delivery *const end = queue.data() + count;
        for (const Delivery *next = queue.data(); next != end; next++) {
            // A copy, so that the whole packet is read before the first target is written.
            const Packet packet = *next->packet;
            Real *const variable = next->variable;
            const Real factor = next->factor;
            for (int k = 0; k < Packet::size; k++)
                variable[packet.targets[k]] += factor * packet.amounts[k];
        }
        count = 0;
    }
};
inline Deliveries deliveries;

// The synapses of a pathway that only adds to a variable of its targets: see rows.py.
class Packets {
    std::vector<Packet> packets;
    std::vector<int32_t> first;
    // Nine rows in ten have at most this many packets.
    int usual = 0;
    int version = 0;

    __attribute__((noinline, cold)) void lay_out(const Rows<uint16_t> &rows) {
        const size_t cells = rows.first.size() - 1, earlier_size = packets.size();
        std::vector<int> lengths(cells);
        first.assign(cells + 1, 0);
        for (size_t cell = 0; cell < cells; cell++) {
            lengths[cell] = (rows.first[cell + 1] - rows.first[cell] + Packet::size - 1) / Packet::size;
            first[cell + 1] = first[cell] + lengths[cell];
        }
        std::nth_element(lengths.begin(), lengths.begin() + cells * 9 / 10, lengths.end());
        usual = lengths[cells * 9 / 10];
        // Spare places add zero to the first cells, or to the padding that every array has.
        packets.assign(first[cells] + usual, { {}, {0, 1, 2, 3, 4, 5, 6, 7} });
        // Every cell may fire in one step.
        deliveries.queue.resize(deliveries.queue.size() - earlier_size + packets.size());
        version = rows.version;
    }

public:
    bool stale = true;

    // `amount` takes a synapse, its source and its target. Cold code is quicker to compile.
    template <class Amount>
    __attribute__((noinline, cold)) void pack(const Rows<uint16_t> &rows, Amount amount) {
        if (version != rows.version) lay_out(rows);
        const int32_t *const starts = rows.first.data();
        const uint16_t *const targets = rows.partners.data();
        for (size_t cell = 0; cell + 1 < first.size(); cell++) {
            Packet *const row = packets.data() + first[cell];
            for (size_t k = 0, position = starts[cell]; position < starts[cell + 1]; k++, position++) {
                Packet &packet = row[k / Packet::size];
                packet.targets[k % Packet::size] = targets[position];
                packet.amounts[k % Packet::size] = amount(rows.synapse(position), cell, targets[position]);
            }
        }
        stale = false;
    }

    // Queue the packets of the cells that have `fired`, to be added to `variable` times `factor`.
    __attribute__((always_inline))
    void send(const int32_t *fired, int fired_count, Real *variable, Real factor) const {
        Deliveries::Delivery *next = deliveries.queue.data() + deliveries.count;
        for (int event = 0; event < fired_count; event++) {
            const Packet *const row = packets.data() + first[fired[event]];
            const int length = first[fired[event] + 1] - first[fired[event]];
            // A loop of the usual length is predicted. What it writes too much is overwritten.
            for (int k = 0, written = std::max(length, usual); k < written; k++) {
                next[k] = {row + k, variable, factor};
                __builtin_prefetch(row + k);
            }
            next += length;
        }
        deliveries.count = next - deliveries.queue.data();
    }
};

}  // namespace runtime
