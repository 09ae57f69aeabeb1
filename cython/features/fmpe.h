// The loops of fMPE: selecting Gaussians, projecting each frame's distances from them, and the gradient of that.
//
// A frame's high-dimensional features are zero except in the blocks of its two selected Gaussians. So the frames are
// grouped by Gaussian, and each group is a dense product with that Gaussian's block of the projection. Contexts are
// summed as each row is made, so nothing as wide as the projection is ever held for all the frames.
#pragma once

#include <cmath>

#include "simd.h"

namespace fmpe {

constexpr int kSelected = 2;
constexpr int kChunk = 96;             // frames in one product: few enough that its factors stay in cache
constexpr float kMinPosterior = 1e-6;  // a Gaussian with less adds nothing to a frame

struct Tap {
  int context, distance;
  float weight;
};

struct Task {
  int dim, num_frames, num_gaussians;
  const float *features;
  // A row of kSelected per frame. Selection writes them, and the rest read them.
  int *gaussians;
  float *posteriors;
  // Selection: a column per Gaussian, whose product with (x, x^2, 1) is its log-likelihood.
  const float *coefficients;
  // Projection and its gradient.
  int num_utterances, num_contexts, num_taps, first_gaussian, end_gaussian;
  const int *frame_offsets;
  const Tap *taps;
  const float *means, *scales;
  float posterior_scale;
  const float *projection, *derivatives;
  float *offsets, *gradient, *magnitude;

  std::ptrdiff_t depth() const { return dim + 1; }
  std::ptrdiff_t width() const { return num_contexts * dim; }
};

// One of the Gaussians selected at a frame, whose utterance lies from `begin` to `end`.
struct Entry {
  int frame, begin, end;
  float posterior;

  // The frame whose offset this one adds to through a tap, or -1.
  std::ptrdiff_t target(const Tap &tap) const {
    const std::ptrdiff_t target = std::ptrdiff_t(frame) - tap.distance;
    return begin <= target && target < end ? target : -1;
  }
};

// Calls `body(gaussian, entries, count)` with up to kChunk entries at a time, by Gaussian and then by frame.
template <class Body>
SIMD_INLINE void in_chunks(const Task &task, Body &&body) {
  const auto each_entry = [&](auto &&take) {
    for (const int *edge = task.frame_offsets; edge < task.frame_offsets + task.num_utterances; edge++)
      for (int i = edge[0] * kSelected; i < edge[1] * kSelected; i++) {
        const int gaussian = task.gaussians[i];
        if (gaussian < task.first_gaussian || gaussian >= task.end_gaussian) continue;
        if (!(task.posteriors[i] < kMinPosterior))  // a NaN is kept, so that it shows in the result
          take(gaussian, Entry{i / kSelected, edge[0], edge[1], task.posteriors[i]});
      }
  };
  std::vector<int> starts(task.num_gaussians + 1);
  each_entry([&](int gaussian, const Entry &) { starts[gaussian + 1]++; });
  for (int g = 0; g < task.num_gaussians; g++) starts[g + 1] += starts[g];
  std::vector<Entry> entries(starts.back());
  std::vector<int> next = starts;
  each_entry([&](int gaussian, const Entry &entry) { entries[next[gaussian]++] = entry; });
  for (int g = task.first_gaussian; g < task.end_gaussian; g++)
    for (int first = starts[g]; first < starts[g + 1]; first += kChunk)
      body(g, &entries[first], std::min(kChunk, starts[g + 1] - first));
}

// Writes the block of a frame's high-dimensional features that belongs to one Gaussian.
SIMD_INLINE void expand(const Task &task, int gaussian, const Entry &entry, float *__restrict row) {
  const std::ptrdiff_t dim = task.dim;
  const float *x = task.features + entry.frame * dim;
  const float *mean = task.means + gaussian * dim, *scale = task.scales + gaussian * dim;
  for (int d = 0; d < dim; d++) row[d] = entry.posterior * (x[d] - mean[d]) * scale[d];
  row[dim] = entry.posterior * task.posterior_scale;
}

template <int W>
struct Matrices : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  static constexpr int kRows = 4, kVectors = 3, kColumns = kVectors * W;  // the patch that stays in registers

  // A left factor, which is transposed by exchanging its steps.
  struct Left {
    const float *values;
    std::ptrdiff_t row_step, column_step;

    float operator()(std::ptrdiff_t i, std::ptrdiff_t k) const { return values[i * row_step + k * column_step]; }
  };

  template <int kCount>
  static SIMD_INLINE void multiply_patch(const Left &left, int row, const float *right, std::ptrdiff_t depth,
                                         std::ptrdiff_t width, float *out) {
    typename Ops::Vec patch[kCount][kVectors] = {};
    for (std::ptrdiff_t k = 0; k < depth; k++, right += width)
#pragma GCC unroll 4
      for (int i = 0; i < kCount; i++)
#pragma GCC unroll 4
        for (int j = 0; j < kVectors; j++) patch[i][j] += left(row + i, k) * Ops::at(right + j * W);
#pragma GCC unroll 4
    for (int i = 0; i < kCount; i++)
#pragma GCC unroll 4
      for (int j = 0; j < kVectors; j++) Ops::store(out + (row + i) * width + j * W, patch[i][j]);
  }

  // Writes the product of `left`, height by depth, and `right`, depth by width. The last patches overlap those before.
  static SIMD_INLINE void multiply(const Left &left, const float *right, int height, std::ptrdiff_t depth,
                                   std::ptrdiff_t width, float *out) {
    if (width < kColumns) {
      std::fill_n(out, height * width, 0.0f);
      for (int i = 0; i < height; i++)
        for (int k = 0; k < depth; k++) add_scaled(left(i, k), right + k * width, width, out + i * width);
      return;
    }
    for (std::ptrdiff_t next = 0; next < width; next += kColumns) {
      const std::ptrdiff_t column = std::min(next, width - kColumns);
      for (int row = 0; row < height; row += kRows)
        simd::with_constant<kRows>(std::min(kRows, height - row), [&](auto count) SIMD_LAMBDA {
          multiply_patch<count>(left, row, right + column, depth, width, out + column);
        });
    }
  }

  static SIMD_INLINE void add_scaled(float scale, const float *x, std::ptrdiff_t size, float *sums) {
    std::ptrdiff_t i = 0;
    for (; i + W <= size; i += W) Ops::store(sums + i, Ops::at(sums + i) + scale * Ops::at(x + i));
    for (; i < size; i++) sums[i] += scale * x[i];
  }
};

template <int W>
struct Select : Matrices<W> {
  static SIMD_INLINE void keep_best(const float *scores, int count, int *gaussians, float *posteriors) {
    float best = -INFINITY, second = -INFINITY;
    gaussians[0] = gaussians[1] = 0;
    for (int g = 0; g < count; g++) {
      if (!(scores[g] > second)) continue;
      second = scores[g], gaussians[1] = g;
      if (second > best) std::swap(best, second), std::swap(gaussians[0], gaussians[1]);
    }
    const float ratio = std::exp(second - best);
    posteriors[0] = 1 / (1 + ratio), posteriors[1] = ratio / (1 + ratio);
  }

  static SIMD_INLINE void run(const Task task) {
    const std::ptrdiff_t dim = task.dim, depth = 2 * dim + 1, width = task.num_gaussians;
    simd::Scratch power_space, score_space;
    float *powers = power_space.reserve(kChunk * depth), *scores = score_space.reserve(kChunk * width);
    for (std::ptrdiff_t first = 0; first < task.num_frames; first += kChunk) {
      const int count = std::min<int>(kChunk, task.num_frames - first);
      for (int i = 0; i < count; i++) {
        const float *x = task.features + (first + i) * dim;
        float *row = powers + i * depth;
        for (int d = 0; d < dim; d++) row[d] = x[d], row[dim + d] = x[d] * x[d];
        row[2 * dim] = 1;
      }
      Select::multiply({powers, depth, 1}, task.coefficients, count, depth, width, scores);
      for (std::ptrdiff_t i = 0, at = first * kSelected; i < count; i++, at += kSelected)
        keep_best(scores + i * width, width, task.gaussians + at, task.posteriors + at);
    }
  }
};

template <int W>
struct Project : Matrices<W> {
  static SIMD_INLINE void run(const Task task) {
    const std::ptrdiff_t dim = task.dim, depth = task.depth(), width = task.width();
    simd::Scratch input_space, output_space;
    float *inputs = input_space.reserve(kChunk * depth), *outputs = output_space.reserve(kChunk * width);
    in_chunks(task, [&](int gaussian, const Entry *entries, int count) SIMD_LAMBDA {
      for (int i = 0; i < count; i++) expand(task, gaussian, entries[i], inputs + i * depth);
      Project::multiply({inputs, depth, 1}, task.projection + gaussian * depth * width, count, depth, width, outputs);
      for (int i = 0; i < count; i++)
        for (const Tap *tap = task.taps; tap < task.taps + task.num_taps; tap++)
          if (const std::ptrdiff_t frame = entries[i].target(*tap); frame >= 0)
            Project::add_scaled(tap->weight, outputs + i * width + tap->context * dim, dim, task.offsets + frame * dim);
    });
  }
};

// The update needs each element's sum of the magnitudes of its terms too, which is the same product of magnitudes.
template <int W>
struct Differentiate : Matrices<W> {
  // Writes the derivatives by a frame's projected features, and returns whether any is not zero.
  static SIMD_INLINE bool gather(const Task &task, const std::vector<char> &is_zero, const Entry &entry, float *row) {
    const std::ptrdiff_t dim = task.dim;
    bool any = false;
    std::fill_n(row, task.width(), 0.0f);
    for (const Tap *tap = task.taps; tap < task.taps + task.num_taps; tap++)
      if (const std::ptrdiff_t frame = entry.target(*tap); frame >= 0 && !is_zero[frame]) {
        Differentiate::add_scaled(tap->weight, task.derivatives + frame * dim, dim, row + tap->context * dim);
        any = true;
      }
    return any;
  }

  static SIMD_INLINE void run(const Task task) {
    const std::ptrdiff_t dim = task.dim, depth = task.depth(), width = task.width(), size = depth * width;
    simd::Scratch input_space, output_space, product_space;
    float *inputs = input_space.reserve(kChunk * depth), *outputs = output_space.reserve(kChunk * width);
    float *product = product_space.reserve(size);
    std::vector<char> is_zero(task.num_frames);
    for (std::ptrdiff_t t = 0; t < task.num_frames; t++) {
      const float *row = task.derivatives + t * dim;
      is_zero[t] = std::all_of(row, row + dim, [](float x) { return x == 0; });
    }

    in_chunks(task, [&](int gaussian, const Entry *entries, int num_entries) SIMD_LAMBDA {
      int count = 0;
      for (int i = 0; i < num_entries; i++)
        if (gather(task, is_zero, entries[i], outputs + count * width))
          expand(task, gaussian, entries[i], inputs + count++ * depth);
      const auto add_product = [&](float *sums) SIMD_LAMBDA {
        Differentiate::multiply({inputs, 1, depth}, outputs, depth, count, width, product);
        Differentiate::add_scaled(1, product, size, sums + gaussian * size);
      };
      add_product(task.gradient);
      for (std::ptrdiff_t i = 0; i < count * depth; i++) inputs[i] = std::fabs(inputs[i]);
      for (std::ptrdiff_t i = 0; i < count * width; i++) outputs[i] = std::fabs(outputs[i]);
      add_product(task.magnitude);
    });
  }
};

inline void select(const Task &task, int lanes) { simd::dispatch<Select>(task, lanes); }
inline void project(const Task &task, int lanes) { simd::dispatch<Project>(task, lanes); }
inline void differentiate(const Task &task, int lanes) { simd::dispatch<Differentiate>(task, lanes); }

}  // namespace fmpe
