// Sums the products of each pair of a frame's features, once for each dimension, weighted by that one's precision.
#pragma once

#include "simd.h"

namespace fmllr {

struct Task {
  int frames, dim;
  const float *features, *precisions;  // a row of `dim` for each frame
  double *sums;                        // for each dimension, the lower triangle for the features with a 1 appended
};

// It is a matrix product, but one factor is made a few frames at a time, so that it never leaves the cache.
template <int W>
struct Products : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  using Ops::at;
  using Ops::store;
  using typename Ops::Vec;
  static constexpr int kChunk = 64, kChunksInFloats = 16;  // longer sums go on in double precision
  static constexpr int kRows = W == 16 ? 10 : 5;           // dimensions at a time, each with two vectors of sums

  // Writes up to W floats too many.
  static SIMD_INLINE void multiply_out(const float *extended, int size, float *products) {
    for (int i = 0; i < size; products += ++i)
      for (int j = 0; j <= i; j += W) store(products + j, extended[i] * at(extended + j));
  }

  static SIMD_INLINE void add_tile(const float *products, const float *weights, int count, int width, int height,
                                   float *sums) {
    Vec tile[kRows][2];
#pragma GCC unroll 16
    for (int i = 0; i < kRows; i++) tile[i][0] = at(sums + i * width), tile[i][1] = at(sums + i * width + W);
    for (int t = 0; t < count; t++, products += width, weights += height) {
      const Vec first = at(products), second = at(products + W);
#pragma GCC unroll 16
      for (int i = 0; i < kRows; i++) tile[i][0] += weights[i] * first, tile[i][1] += weights[i] * second;
    }
#pragma GCC unroll 16
    for (int i = 0; i < kRows; i++) store(sums + i * width, tile[i][0]), store(sums + i * width + W, tile[i][1]);
  }

  static SIMD_INLINE void run(const Task task) {
    const int dim = task.dim, num_pairs = (dim + 1) * (dim + 2) / 2;
    const int width = simd::round_up(num_pairs, 2 * W), height = simd::round_up(dim, kRows);
    simd::Scratch space;
    float *const sums = space.reserve((height + kChunk) * width + W + kChunk * height + dim + 1 + W);
    float *const products = sums + height * width, *const weights = products + kChunk * width + W;
    float *const extended = weights + kChunk * height;
    extended[dim] = 1;

    for (std::ptrdiff_t frame = 0; frame < task.frames;) {
      std::fill(sums, products, 0.0f);
      for (int chunk = 0; chunk < kChunksInFloats && frame < task.frames; chunk++) {
        int count = 0;
        for (; count < kChunk && frame < task.frames; frame++) {
          if (task.precisions[frame * dim] == 0) continue;  // silence, which has no weight
          std::copy_n(task.features + frame * dim, dim, extended);
          std::copy_n(task.precisions + frame * dim, dim, weights + count * height);
          multiply_out(extended, dim + 1, products + count++ * width);
        }
        for (int column = 0; column < width; column += 2 * W)
          for (int row = 0; row < height; row += kRows)
            add_tile(products + column, weights + row, count, width, height, sums + row * width + column);
      }
      for (int row = 0; row < dim; row++)
        for (int pair = 0; pair < num_pairs; pair++) task.sums[row * num_pairs + pair] += sums[row * width + pair];
    }
  }
};

inline void add_products(const Task &task, int lanes) { simd::dispatch<Products>(task, lanes); }

}  // namespace fmllr
