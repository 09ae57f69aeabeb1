// An affine map from each window of frames to one frame. The windows overlap in memory, so none is ever copied.
#pragma once

#include "simd.h"

namespace projection {

constexpr int kRows = 4, kVectors = 3;  // frames and vectors of outputs computed at once

struct Task {
  int frames, input_dim, depth, output_dim, width;
  const float *input;    // with kRows spare frames at the end
  const float *weights;  // depth + 1 rows of `width`, a multiple of 16 * kVectors; the last row is the offset
  float *output;
};

template <int W>
struct Project : simd::Ops<W> {
  using Ops = simd::Ops<W>;

  static SIMD_INLINE void run(const Task &task) {
    simd::Scratch space;
    float *rows = space.reserve(kRows * task.width);
    for (std::ptrdiff_t frame = 0; frame < task.frames; frame += kRows) {
      for (int column = 0; column < task.output_dim; column += kVectors * W) {
        const float *weights = task.weights + column, *offset = weights + task.depth * task.width;
        typename Ops::Vec patch[kRows][kVectors] = {};
        const float *x = task.input + frame * task.input_dim;
        for (int k = 0; k < task.depth; k++, x++, weights += task.width)
#pragma GCC unroll 4
          for (int i = 0; i < kRows; i++)
#pragma GCC unroll 4
            for (int j = 0; j < kVectors; j++)
              patch[i][j] += x[std::ptrdiff_t(i) * task.input_dim] * Ops::at(weights + j * W);
#pragma GCC unroll 4
        for (int i = 0; i < kRows; i++)
#pragma GCC unroll 4
          for (int j = 0; j < kVectors; j++)
            Ops::at(rows + i * task.width + column + j * W) = patch[i][j] + Ops::at(offset + j * W);
      }
      for (int i = 0; i < kRows && frame + i < task.frames; i++)
        std::copy_n(rows + i * task.width, task.output_dim, task.output + (frame + i) * task.output_dim);
    }
  }
};

inline void project(const Task &task, int lanes) { simd::dispatch<Project>(task, lanes); }

}  // namespace projection
