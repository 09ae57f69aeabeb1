// A weighted transducer as flat arrays, and what the operations on it share.
//
// An operation reads a *source*: anything with `start()`, `final(state)` and `for_arcs(state, visit)`, whose states are
// 64-bit keys. A Graph is one. Others make their arcs on demand, and so are never held whole.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <tuple>
#include <vector>

namespace transducer {

using Key = int64_t;

constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr float kDelta = 1.0f / 1024;  // costs that round to the same multiple of this count as equal
constexpr int kNone = -1;

inline double rounded(float cost) { return std::floor(double(cost) / kDelta + 0.5); }

inline uint64_t mix(uint64_t hash, uint64_t value) {
  hash = (hash ^ value) * 0x9E3779B97F4A7C15;
  return hash ^ hash >> 32;
}

inline uint64_t mix_cost(uint64_t hash, float cost) {
  const double value = rounded(cost);
  uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return mix(hash, bits ^ bits >> 32);
}

// States and arcs are numbered by int, so running out of numbers counts as running out of memory.
inline int checked(size_t count) {
  if (count >= size_t(std::numeric_limits<int>::max())) throw std::bad_alloc();
  return int(count);
}

template <class T>
struct Span {
  T *first, *last;
  T *begin() const { return first; }
  T *end() const { return last; }
  size_t size() const { return last - first; }
  T &operator[](size_t index) const { return first[index]; }
};

// Counts steps of work, and now and then lets the caller handle signals and stop the operation.
class Watch {
 public:
  struct Stopped {};

  Watch() = default;
  Watch(bool (*may_go_on)(void *), void *caller) : may_go_on_(may_go_on), caller_(caller) {}

  void step(size_t count = 1) {
    if ((steps_ += count) < next_) return;
    next_ = steps_ + kInterval;
    if (!may_go_on_(caller_)) throw Stopped();
  }
  size_t steps() const { return steps_; }

 private:
  static constexpr size_t kInterval = 1 << 19;
  bool (*may_go_on_)(void *) = nullptr;
  void *caller_ = nullptr;
  size_t steps_ = 0, next_ = 0;
};

// A hash table of the numbers of things that are kept elsewhere.
class Index {
 public:
  explicit Index(size_t expected = 0) {
    size_t size = 64;
    while (is_crowded(expected, size)) size *= 2;
    slots_.resize(size);
  }

  // Returns the number with this hash that `matches`. If there is none, it adds `fresh` and returns that.
  template <class Matches>
  int find_or_add(uint32_t hash, int fresh, Matches matches) {
    const size_t mask = slots_.size() - 1;
    size_t at = hash & mask;
    for (; slots_[at].number != kNone; at = (at + 1) & mask)
      if (slots_[at].hash == hash && matches(slots_[at].number)) return slots_[at].number;
    slots_[at] = {hash, fresh};
    if (is_crowded(++count_, slots_.size())) grow();
    return fresh;
  }

 private:
  struct Slot {
    uint32_t hash = 0;
    int number = kNone;
  };

  static bool is_crowded(size_t count, size_t size) { return 4 * count > 3 * size; }

  void grow() {
    std::vector<Slot> old(2 * slots_.size());
    old.swap(slots_);
    const size_t mask = slots_.size() - 1;
    for (const Slot &slot : old) {
      if (slot.number == kNone) continue;
      size_t at = slot.hash & mask;
      while (slots_[at].number != kNone) at = (at + 1) & mask;
      slots_[at] = slot;
    }
  }

  std::vector<Slot> slots_;
  size_t count_ = 0;
};

// Numbers sequences from 0, in the order in which they first come. T needs `==` and `mix`.
template <class T>
class Sequences {
 public:
  int number(const T *first, const T *last) {
    uint64_t hash = 1;
    for (const T *item = first; item != last; ++item) hash = mix(hash, *item);
    const int found = index_.find_or_add(hash, size(), [&](int other) {
      return std::equal(first, last, (*this)[other].begin(), (*this)[other].end());
    });
    if (found == size()) {
      items_.insert(items_.end(), first, last);
      offsets_.push_back(checked(items_.size()));
    }
    return found;
  }
  int number(const std::vector<T> &items) { return number(items.data(), items.data() + items.size()); }

  // Valid until another sequence is added.
  Span<const T> operator[](int n) const { return {items_.data() + offsets_[n], items_.data() + offsets_[n + 1]}; }
  int size() const { return int(offsets_.size()) - 1; }
  size_t num_items() const { return items_.size(); }

 private:
  Index index_;
  std::vector<T> items_;
  std::vector<int> offsets_{0};
};

struct Arc {
  int ilabel, olabel;
  float weight;
  int target;
};

// It is built a state at a time: push the state's arcs, and then call `end_state`.
struct Graph {
  int initial = 0;
  std::vector<Arc> arcs;
  std::vector<int> offsets{0};
  std::vector<float> finals;

  int size() const { return int(finals.size()); }
  Span<Arc> leaving(int state) { return {arcs.data() + offsets[state], arcs.data() + offsets[state + 1]}; }
  Span<const Arc> leaving(int state) const { return {arcs.data() + offsets[state], arcs.data() + offsets[state + 1]}; }

  void end_state(float final) {
    finals.push_back(final);
    offsets.push_back(checked(arcs.size()));
  }

  // Sorts each state's arcs, first by the given label.
  void sort_by(int Arc::*label) {
    const auto before = [label](const Arc &a, const Arc &b) {
      return std::tie(a.*label, a.ilabel, a.olabel, a.weight, a.target) <
             std::tie(b.*label, b.ilabel, b.olabel, b.weight, b.target);
    };
    for (int state = 0; state < size(); ++state)
      if (const auto own = leaving(state); own.size() > 1) std::sort(own.begin(), own.end(), before);
  }

  Key start() const { return initial; }
  float final(Key state) const { return finals[state]; }
  template <class Visit>
  void for_arcs(Key state, Visit visit) const {
    for (const Arc &arc : leaving(state)) visit(arc.ilabel, arc.olabel, arc.weight, Key(arc.target));
  }
};

// Returns all that can be reached from the start of a source.
template <class Source>
Graph expanded(Source &source, Watch &watch) {
  Graph graph;
  Index index;
  std::vector<Key> keys;
  const auto number = [&](Key key) {
    const int fresh = checked(keys.size());
    const int found = index.find_or_add(mix(mix(1, key), 0), fresh, [&](int other) { return keys[other] == key; });
    if (found == fresh) keys.push_back(key);
    return found;
  };
  number(source.start());
  for (size_t state = 0; state < keys.size(); ++state) {
    source.for_arcs(keys[state], [&](int ilabel, int olabel, float weight, Key target) {
      graph.arcs.push_back({ilabel, olabel, weight, number(target)});
      watch.step();
    });
    graph.end_state(source.final(keys[state]));
  }
  return graph;
}

}  // namespace transducer
