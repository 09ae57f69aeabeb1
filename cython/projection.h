// An affine map from each window of frames to one frame. The windows overlap in memory, so none is ever copied.
#pragma once

#include "simd.h"

namespace projection {

constexpr int kRows = 4, kVectors = 3;  // frames and vectors of outputs computed at once

struct Task {
  int frames, input_dim, left, right, output_dim, width;
  const float *input;
  const float *weights;  // a row for each input of a window, and one of offsets; `width` is a multiple of 16 * kVectors
  float *output, *energy;  // `energy` gains the squares of the outputs
};

template <int W>
struct Project : simd::Ops<W> {
  using Ops = simd::Ops<W>;

  static SIMD_INLINE void run(const Task &task) {
    const std::ptrdiff_t dim = task.input_dim, depth = (task.left + 1 + task.right) * dim;
    std::vector<float> padded;  // the first and last frames are repeated, with kRows to spare
    padded.reserve((task.left + task.frames + task.right + kRows) * dim);
    const float *const end = task.input + task.frames * dim;
    for (int i = 0; i < task.left; i++) padded.insert(padded.end(), task.input, task.input + dim);
    padded.insert(padded.end(), task.input, end);
    for (int i = 0; i < task.right + kRows; i++) padded.insert(padded.end(), end - dim, end);

    simd::Scratch space;
    float *rows = space.reserve(kRows * task.width);
    typename Ops::Vec energy = {};
    for (std::ptrdiff_t frame = 0; frame < task.frames; frame += kRows) {
      for (int column = 0; column < task.output_dim; column += kVectors * W) {
        const float *weights = task.weights + column, *offset = weights + depth * task.width;
        typename Ops::Vec patch[kRows][kVectors] = {};
        const float *x = padded.data() + frame * dim;
        for (int k = 0; k < depth; k++, x++, weights += task.width)
#pragma GCC unroll 4
          for (int i = 0; i < kRows; i++)
#pragma GCC unroll 4
            for (int j = 0; j < kVectors; j++)
              patch[i][j] += x[i * dim] * Ops::at(weights + j * W);
#pragma GCC unroll 4
        for (int i = 0; i < kRows; i++)
#pragma GCC unroll 4
          for (int j = 0; j < kVectors; j++) {
            const typename Ops::Vec y = patch[i][j] + Ops::at(offset + j * W);
            Ops::at(rows + i * task.width + column + j * W) = y;
            energy += y * y;
          }
      }
      for (int i = 0; i < kRows && frame + i < task.frames; i++)
        std::copy_n(rows + i * task.width, task.output_dim, task.output + (frame + i) * task.output_dim);
    }
    for (int lane = 0; lane < W; lane++) *task.energy += energy[lane];
  }
};

inline void project(const Task &task, int lanes) { simd::dispatch<Project>(task, lanes); }

}  // namespace projection
