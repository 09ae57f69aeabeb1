// The operations as transducer.pyx calls them. Each replaces a graph, and says how that went.
#pragma once

#include "composition.h"
#include "determinization.h"
#include "reduction.h"

namespace transducer {

enum Outcome { kDone, kStopped, kNotFunctional, kOverLimit };

template <class Make>
Outcome replace(Graph &graph, Make make) try {
  graph = make();
  return kDone;
} catch (Watch::Stopped) {
  return kStopped;
} catch (NotFunctional) {
  return kNotFunctional;
} catch (OverLimit) {
  return kOverLimit;
}

inline Outcome compose(Graph &left, Graph &graph, Watch &watch) {
  Composition both(left, graph);
  return replace(graph, [&] { return connected(expanded(both, watch), watch); });
}

inline Outcome determinize(Graph &graph, Limits limits, Watch &watch) {
  return replace(graph, [&] { return determinized(graph, limits, watch); });
}

inline Outcome determinize(Graph &left, Graph &graph, Limits limits, Watch &watch) {
  return replace(graph, [&] { return determinized(Composition(left, graph), limits, watch); });
}

inline Outcome add_context(Graph &graph, const std::vector<int> &symbols, int width, int centre,
                           std::vector<int> &windows, Watch &watch) {
  InContext source(graph, symbols, width, centre);
  const Outcome outcome = replace(graph, [&] { return expanded(source, watch); });
  windows.assign(source.windows[0].begin(), source.windows[source.windows.size() - 1].end());
  return outcome;
}

inline Outcome remove_local_epsilons(Graph &graph, Watch &watch) {
  return replace(graph, [&] { return without_local_epsilons(std::move(graph), watch); });
}

inline Outcome merge_states(Graph &graph, Watch &watch) {
  return replace(graph, [&] { return merged(std::move(graph), watch); });
}

}  // namespace transducer
