// An affine map from each window of frames to one frame. The windows overlap in memory, so none is ever copied.
#pragma once

#include "simd.h"

namespace projection {

constexpr int kRows = 4, kVectors = 3;  // most frames and vectors of outputs computed at once

struct Task {
  int frames, input_dim, left, right, output_dim, width;
  const float *input;
  const float *weights;  // a row for each input of a window, and one of offsets; `width` is a multiple of 16
  // The frames to compute, numbered so that the input starts at `first_frame`.
  const int *wanted;
  int num_wanted, first_frame;
  float *output;
};

template <int W>
struct Project : simd::Ops<W> {
  using Ops = simd::Ops<W>;

  // Writes kCount vectors of outputs for each window, from `column` on.
  template <int kCount>
  static SIMD_INLINE void multiply(const Task &task, const float *const *windows, int column, float *rows) {
    const std::ptrdiff_t depth = (task.left + 1 + task.right) * task.input_dim;
    const float *weights = task.weights + column;
    typename Ops::Vec patch[kRows][kCount] = {};
    for (std::ptrdiff_t k = 0; k < depth; k++, weights += task.width)
#pragma GCC unroll 4
      for (int i = 0; i < kRows; i++)
#pragma GCC unroll 4
        for (int j = 0; j < kCount; j++) patch[i][j] += windows[i][k] * Ops::at(weights + j * W);
#pragma GCC unroll 4
    for (int i = 0; i < kRows; i++)
#pragma GCC unroll 4
      for (int j = 0; j < kCount; j++)
        Ops::store(rows + i * task.width + column + j * W, patch[i][j] + Ops::at(weights + j * W));
  }

  static SIMD_INLINE void run(const Task task) {
    const std::ptrdiff_t dim = task.input_dim;
    std::vector<float> padded;  // the first and last frames are repeated
    padded.reserve((task.left + task.frames + task.right) * dim);
    const float *const end = task.input + task.frames * dim;
    for (int i = 0; i < task.left; i++) padded.insert(padded.end(), task.input, task.input + dim);
    padded.insert(padded.end(), task.input, end);
    for (int i = 0; i < task.right; i++) padded.insert(padded.end(), end - dim, end);

    simd::Scratch space;
    float *rows = space.reserve(kRows * task.width);
    for (std::ptrdiff_t done = 0; done < task.num_wanted; done += kRows) {
      const int count = std::min<int>(kRows, task.num_wanted - done);
      const float *windows[kRows];
      for (int i = 0; i < kRows; i++)
        windows[i] = padded.data() + (task.wanted[done + std::min(i, count - 1)] - task.first_frame) * dim;
      for (int column = 0; column < task.output_dim; column += kVectors * W)
        simd::with_constant<kVectors>(std::min(kVectors, (task.output_dim - column + W - 1) / W),
                                      [&](auto size) SIMD_LAMBDA { multiply<size>(task, windows, column, rows); });
      for (int i = 0; i < count; i++)
        std::copy_n(rows + i * task.width, task.output_dim, task.output + (done + i) * task.output_dim);
    }
  }
};

inline void project(const Task &task, int lanes) { simd::dispatch<Project>(task, lanes); }

}  // namespace projection
