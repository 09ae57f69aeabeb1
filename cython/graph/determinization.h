// Determinizes a transducer and removes its input epsilons (Mohri 1997).
//
// It works in the log semiring, which pushes costs to the start as probabilities allow. A state of the result is a
// *subset*: the source's states that one input leads to, each with the words and the cost that it still owes. An arc
// writes one word at most, so where more are due, arcs that read epsilon write the rest.
#pragma once

#include <deque>
#include <unordered_map>
#include <utility>

#include "transducer.h"

namespace transducer {

struct NotFunctional {};  // one input has two outputs
struct OverLimit {};

struct Limits {
  size_t states, steps, bytes;
};

// The cost of either of two paths.
inline double either(double a, double b) { return std::min(a, b) - std::log1p(std::exp(-std::abs(a - b))); }

// Strings of words as numbers. The empty string is 0, and one word is its label. The few longer ones are negative.
class Strings {
 public:
  explicit Strings(Watch &watch) : watch_(watch) {}

  int first(int string) const { return string >= 0 ? string : long_[~string][0]; }

  int rest(int string) {
    if (string >= 0) return 0;
    words_.assign(long_[~string].begin() + 1, long_[~string].end());
    return number();
  }

  int append(int string, int word) {
    if (!string || !word) return string + word;
    if (string > 0) words_.assign(1, string);
    if (string < 0) words_.assign(long_[~string].begin(), long_[~string].end());
    words_.push_back(word);
    return number();
  }

  size_t bytes() const { return long_.num_items() * sizeof(int); }

 private:
  int number() {
    watch_.step(words_.size());
    return words_.size() == 1 ? words_[0] : ~long_.number(words_);
  }

  Watch &watch_;
  Sequences<int> long_;
  std::vector<int> words_;
};

struct Member {
  Key state;
  int words;
  float cost;

  bool operator==(const Member &other) const {
    return state == other.state && words == other.words && rounded(cost) == rounded(other.cost);
  }
};

inline uint64_t mix(uint64_t hash, const Member &member) {
  return mix_cost(mix(mix(hash, member.state), member.words), member.cost);
}

// Every state of the source must be on a complete path.
template <class Source>
class Determinizer {
 public:
  Determinizer(const Source &source, Limits limits, Watch &watch)
      : source_(source), limits_(limits), watch_(watch), steps_before_(watch.steps()), strings_(watch) {}

  Graph run() {
    subsets_.number({{source_.start(), 0, 0}});
    for (int state = 0; state < subsets_.size(); ++state) {
      members_.assign(subsets_[state].begin(), subsets_[state].end());
      if (shared_word(members_)) {
        add_arc(0, members_);
        out_.end_state(kInfinity);
      } else {
        expand();
      }
      check_limits();
    }
    return std::move(out_);
  }

 private:
  static constexpr Key kEnd = -1;  // a final state with no arcs, at which the last words are owed

  struct Move {
    int ilabel;
    Member to;
  };

  void expand() {
    if (!list_moves()) {
      follow_epsilons();
      list_moves();
    }
    add_endings();
    const auto before = [](const Move &a, const Move &b) {
      return a.ilabel != b.ilabel ? a.ilabel < b.ilabel : a.to.state < b.to.state;
    };
    if (moves_.size() > 1) std::sort(moves_.begin(), moves_.end(), before);

    float final = kInfinity;
    for (auto move = moves_.begin(); move != moves_.end();) {
      const int ilabel = move->ilabel;
      for (next_.clear(); move != moves_.end() && move->ilabel == ilabel; ++move) {
        if (next_.empty() || next_.back().state != move->to.state) {
          next_.push_back(move->to);
        } else {
          if (next_.back().words != move->to.words) throw NotFunctional();
          next_.back().cost = either(next_.back().cost, move->to.cost);
        }
      }
      if (ilabel || next_[0].words)
        add_arc(ilabel, next_);
      else
        final = next_[0].cost;
    }
    out_.end_state(final);
  }

  // Lists the members' arcs that read a label, and returns whether they have no others.
  bool list_moves() {
    bool complete = true;
    moves_.clear();
    for (const Member &from : members_) {
      if (from.state == kEnd) continue;
      source_.for_arcs(from.state, [&](int ilabel, int olabel, float weight, Key target) {
        if (ilabel) add_move(ilabel, {target, strings_.append(from.words, olabel), from.cost + weight});
        complete &= ilabel != 0;
      });
    }
    watch_.step(1 + moves_.size());
    return complete;
  }

  void add_move(int ilabel, Member to) {
    if (std::isfinite(to.cost)) moves_.push_back({ilabel, to});
  }

  // To end is to move to kEnd, reading nothing.
  void add_endings() {
    for (const Member &from : members_)
      add_move(0, {kEnd, from.words, from.cost + (from.state == kEnd ? 0 : source_.final(from.state))});
  }

  // Adds the states that epsilons lead to. Each passes on what has reached it since it last did so (Mohri 2002).
  void follow_epsilons() {
    struct Reached {
      double total, unsent;
      bool is_queued;
    };
    std::vector<Reached> reached;
    std::unordered_map<Key, size_t> places;
    std::deque<size_t> queue;
    const auto reach = [&](Key state, int words, double cost) {
      const auto [found, is_new] = places.try_emplace(state, members_.size());
      if (is_new) {
        members_.push_back({state, words, 0});
        reached.push_back({kInfinity, kInfinity, false});
      }
      if (members_[found->second].words != words) throw NotFunctional();
      Reached &own = reached[found->second];
      own.total = is_new ? cost : either(own.total, cost);
      own.unsent = own.unsent == kInfinity ? cost : either(own.unsent, cost);
      if (!own.is_queued && own.unsent - own.total < -std::log(kDelta)) {
        own.is_queued = true;
        queue.push_back(found->second);
      }
    };

    next_.clear();
    next_.swap(members_);
    for (const Member &member : next_) reach(member.state, member.words, member.cost);
    for (; !queue.empty(); queue.pop_front()) {
      const Member from = members_[queue.front()];
      const double cost = std::exchange(reached[queue.front()].unsent, kInfinity);
      reached[queue.front()].is_queued = false;
      source_.for_arcs(from.state, [&](int ilabel, int olabel, float weight, Key target) {
        if (!ilabel) reach(target, strings_.append(from.words, olabel), cost + weight);
        watch_.step(ilabel ? 1 : 4);
      });
      check_limits();
    }
    for (size_t place = 0; place < members_.size(); ++place) members_[place].cost = reached[place].total;
  }

  // The arc pays the members' total cost, and the first word if they all owe it.
  void add_arc(int ilabel, std::vector<Member> &members) {
    float cost = members[0].cost;
    if (members.size() > 1) {
      for (const Member &member : members) cost = std::min(cost, member.cost);
      float sum = 0;
      for (const Member &member : members) sum += std::exp(cost - member.cost);
      cost -= std::log(sum);
    }
    const int word = shared_word(members);
    for (Member &member : members) {
      member.cost -= cost;
      if (word) member.words = strings_.rest(member.words);
    }
    out_.arcs.push_back({ilabel, word, cost, subsets_.number(members)});
  }

  int shared_word(const std::vector<Member> &members) const {
    const int word = strings_.first(members[0].words);
    for (const Member &member : members)
      if (strings_.first(member.words) != word) return 0;
    return word;
  }

  void check_limits() const {
    const size_t bytes = subsets_.num_items() * sizeof(Member) + out_.arcs.size() * sizeof(Arc) + strings_.bytes();
    if (subsets_.size() > limits_.states || watch_.steps() - steps_before_ > limits_.steps || bytes > limits_.bytes)
      throw OverLimit();
  }

  const Source &source_;
  const Limits limits_;
  Watch &watch_;
  const size_t steps_before_;
  Strings strings_;
  Sequences<Member> subsets_;
  std::vector<Member> members_, next_;
  std::vector<Move> moves_;
  Graph out_;
};

template <class Source>
Graph determinized(const Source &source, Limits limits, Watch &watch) {
  return Determinizer<Source>(source, limits, watch).run();
}

}  // namespace transducer
