// Ways to make a graph smaller that keep its paths and their costs.
#pragma once

#include <numeric>

#include "transducer.h"

namespace transducer {

// Returns what can be reached from the start when each state has the arcs that `for_arcs(state, visit)` gives. States
// are numbered depth first, so that those which follow one another lie together in memory.
template <class ForArcs>
Graph rebuilt(const Graph &graph, int start, Watch &watch, ForArcs for_arcs) {
  Graph out;
  out.arcs.reserve(graph.arcs.size());
  out.offsets.reserve(graph.offsets.size());
  out.finals.reserve(graph.finals.size());
  std::vector<int> numbers(graph.size(), kNone), stack{start};
  while (!stack.empty()) {
    const int state = stack.back();
    stack.pop_back();
    if (numbers[state] != kNone) continue;
    numbers[state] = out.size();
    for_arcs(state, [&](const Arc &arc) {
      out.arcs.push_back(arc);
      if (numbers[arc.target] == kNone) stack.push_back(arc.target);
    });
    out.end_state(graph.finals[state]);
    watch.step();
  }
  for (Arc &arc : out.arcs) arc.target = numbers[arc.target];
  return out;
}

// Keeps the states that are on a complete path. There may be none.
inline Graph connected(const Graph &graph, Watch &watch) {
  std::vector<int> offsets(graph.size() + 1), sources(graph.arcs.size()), stack;
  for (const Arc &arc : graph.arcs) ++offsets[arc.target];
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  std::vector<bool> can_end(graph.size());
  const auto reach = [&](int state) {
    if (!can_end[state]) stack.push_back(state);
    can_end[state] = true;
  };
  for (int state = 0; state < graph.size(); ++state) {
    for (const Arc &arc : graph.leaving(state)) sources[--offsets[arc.target]] = state;
    if (graph.finals[state] != kInfinity) reach(state);
  }
  while (!stack.empty()) {
    const int state = stack.back();
    stack.pop_back();
    std::for_each(sources.begin() + offsets[state], sources.begin() + offsets[state + 1], reach);
  }
  if (!can_end[graph.initial]) return {};
  return rebuilt(graph, graph.initial, watch, [&](int state, auto visit) {
    for (const Arc &arc : graph.leaving(state))
      if (can_end[arc.target]) visit(arc);
  });
}

// Removes the arcs with no labels that are the only way out of a state, or the only way into one.
inline Graph without_local_epsilons(Graph graph, Watch &watch) {
  const auto is_bare = [](const Arc &arc) { return !arc.ilabel && !arc.olabel; };
  std::vector<bool> may_go(graph.size()), is_bypassed(graph.size());
  for (int state = 0; state < graph.size(); ++state) {
    may_go[state] = state != graph.initial && graph.finals[state] == kInfinity;
    is_bypassed[state] = may_go[state] && graph.leaving(state).size() == 1 && is_bare(graph.leaving(state)[0]);
  }

  std::vector<uint8_t> entries(graph.size());  // counted up to 2
  for (int state = 0; state < graph.size(); ++state) {
    if (is_bypassed[state]) continue;
    for (Arc &arc : graph.leaving(state)) {
      for (int hops = 0; is_bypassed[arc.target]; ++hops) {
        if (hops == graph.size()) is_bypassed[arc.target] = may_go[arc.target] = false;  // a cycle with no way out
        arc.weight += graph.leaving(arc.target)[0].weight;
        arc.target = graph.leaving(arc.target)[0].target;
        watch.step();
      }
      entries[arc.target] += entries[arc.target] < 2;
    }
  }

  std::vector<std::pair<int, float>> absorbed;
  return rebuilt(graph, graph.initial, watch, [&](int state, auto visit) {
    for (absorbed.assign(1, {state, 0}); !absorbed.empty();) {
      const auto [from, cost] = absorbed.back();
      absorbed.pop_back();
      for (Arc arc : graph.leaving(from)) {
        arc.weight += cost;
        if (is_bare(arc) && entries[arc.target] == 1 && may_go[arc.target])
          absorbed.emplace_back(arc.target, arc.weight);
        else
          visit(arc);
      }
    }
  });
}

// Merges states that have the same final cost and the same arcs, which may make those before them the same in turn.
//
// That is Revuz's (1992) minimization, repeated because the graph has cycles. It leaves apart two copies of a cycle,
// which a decoding graph seldom has, and takes a fraction of the time that refining a partition would.
class Merger {
 public:
  Merger(Graph graph, Watch &watch) : graph_(std::move(graph)), watch_(watch), becomes_(graph_.size()) {
    graph_.sort_by(&Arc::ilabel);
    std::iota(becomes_.begin(), becomes_.end(), 0);
  }

  Graph run() {
    std::vector<int> states = successors_first();
    for (size_t before = SIZE_MAX; before - states.size() > states.size() / kLeastGain;) {
      before = states.size();
      merge_among(states);
    }
    return rebuilt(graph_, find(graph_.initial), watch_, [&](int state, auto visit) {
      for (const Arc &arc : graph_.leaving(state)) visit({arc.ilabel, arc.olabel, arc.weight, find(arc.target)});
    });
  }

 private:
  static constexpr int kLeastGain = 200;  // a round must remove one state in this many to earn another

  // The order in which a depth-first search finishes with the states.
  std::vector<int> successors_first() const {
    std::vector<int> order;
    order.reserve(graph_.size());
    std::vector<bool> seen(graph_.size());
    std::vector<std::pair<int, int>> stack;  // a state and its next arc
    const auto enter = [&](int state) {
      if (!seen[state]) stack.emplace_back(state, graph_.offsets[state]);
      seen[state] = true;
    };
    for (enter(graph_.initial); !stack.empty(); watch_.step()) {
      auto &[state, arc] = stack.back();
      if (arc < graph_.offsets[state + 1]) {
        enter(graph_.arcs[arc++].target);
      } else {
        order.push_back(state);
        stack.pop_back();
      }
    }
    return order;
  }

  // Leaves in `states` those that remain.
  void merge_among(std::vector<int> &states) {
    Index index(states.size());
    size_t kept = 0;
    for (const int state : states) {
      uint64_t hash = mix_cost(1, graph_.finals[state]);
      for (Arc &arc : graph_.leaving(state)) {
        arc.target = find(arc.target);
        hash = mix_cost(mix(mix(hash, Key(arc.olabel) << 32 | arc.ilabel), arc.target), arc.weight);
      }
      becomes_[state] = index.find_or_add(hash, state, [&](int other) { return are_alike(state, other); });
      if (becomes_[state] == state) states[kept++] = state;
      watch_.step();
    }
    states.resize(kept);
  }

  bool are_alike(int one, int other) const {
    const auto same = [](const Arc &a, const Arc &b) {
      return a.ilabel == b.ilabel && a.olabel == b.olabel && a.target == b.target &&
             rounded(a.weight) == rounded(b.weight);
    };
    const auto a = graph_.leaving(one), b = graph_.leaving(other);
    return rounded(graph_.finals[one]) == rounded(graph_.finals[other]) &&
           std::equal(a.begin(), a.end(), b.begin(), b.end(), same);
  }

  int find(int state) const {
    while (becomes_[state] != state) state = becomes_[state];
    return state;
  }

  Graph graph_;
  Watch &watch_;
  std::vector<int> becomes_;
};

inline Graph merged(Graph graph, Watch &watch) { return Merger(std::move(graph), watch).run(); }

}  // namespace transducer
