// Scores cells under the mixtures of their pdfs.
#pragma once

#include "gmm.h"

namespace gmm {

// Takes the cells of a pdf a tile at a time and transposes them, so that each lane holds one cell. Then no lane is
// wasted on mixtures of awkward sizes, and the sum over Gaussians needs no work across lanes.
template <int W>
struct Score : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  using Ops::at;
  using Ops::store;
  using typename Ops::Bits;
  using typename Ops::Words;
  using typename Ops::Vec;
  static constexpr int kTile = 2 * W;
  static constexpr int kGroup = W == 16 ? 4 : W == 8 ? 3 : 2;  // most Gaussians at a time
  static constexpr int kStepsPerFetch = W == 16 ? 2 : W == 8 ? 4 : 8;

  // Transposes dimensions `d` to `d + W` of W frames, and writes the last kRows of them.
  template <int kRows>
  static SIMD_INLINE void square(const float *const *x, std::ptrdiff_t d, float *columns) {
    Vec rows[W];
#pragma GCC unroll 16
    for (int c = 0; c < W; c++) rows[c] = at(x[c] + d);
    Ops::transpose(rows);
#pragma GCC unroll 16
    for (int i = W - kRows; i < W; i++) store(columns + d * kTile + i * kTile, rows[i]);
  }

  // Writes the features of W frames as a row per dimension. The last square overlaps the one before it.
  static SIMD_INLINE void gather(const Task &task, const int *frames, float *columns) {
    const int dim = task.dim;
    const float *x[W];
    for (int c = 0; c < W; c++) x[c] = task.features_of(frames[c]);
    if (dim < W) {
      for (int c = 0; c < W; c++)
        for (int d = 0; d < dim; d++) columns[d * kTile + c] = x[c][d];
      return;
    }
    int d = 0;
    for (; dim - d > W / 2; d += W) square<W>(x, std::min(d, dim - W), columns);
    if (d < dim) square<W / 2>(x, dim - W, columns);
  }

  // Writes a row of kTile log-likelihoods for each of kCount Gaussians.
  template <int kCount>
  static SIMD_INLINE void evaluate(const Task &task, const float *gaussians, const float *columns, Fetcher &fetcher,
                                   float *scores) {
    const std::ptrdiff_t width = 1 + 2 * task.dim;
    const float *const peaks = gaussians;
    Vec sums[kCount][2] = {};
    const auto step = [&](int d) SIMD_LAMBDA {
#pragma GCC unroll 8
      for (int i = 0; i < kCount; i++)
        for (int j = 0; j < 2; j++) {
          const float *pair = gaussians + i * width + 1 + 2 * d;
          const Vec y = pair[0] * at(columns + d * kTile + j * W) + pair[1];
          sums[i][j] -= y * y;
        }
    };
    int left = task.dim;
    for (; left >= kStepsPerFetch; left -= kStepsPerFetch) {
      fetcher.one(task);
#pragma GCC unroll 8
      for (int d = 0; d < kStepsPerFetch; d++) step(d);
      gaussians += 2 * kStepsPerFetch, columns += kStepsPerFetch * kTile;
    }
    for (int d = 0; d < left; d++) step(d);
#pragma GCC unroll 8
    for (int i = 0; i < kCount; i++)
      for (int j = 0; j < 2; j++) store(scores + i * kTile + j * W, sums[i][j] + peaks[i * width]);
  }

  static SIMD_INLINE void evaluate_full(const Task &task, const float *first, const float *second,
                                        const float *columns, Fetcher &fetcher, float *scores) {
    Vec sums[2][2] = {{Vec{} + *first, Vec{} + *first}, {Vec{} + *second, Vec{} + *second}};
    first++, second++;
    const auto element = [&](int i) SIMD_LAMBDA { return i < 2 ? first[i] : second[i - 2]; };
    for (int row = 0; row < task.dim; row += 2) {
      fetcher.one(task);
      Vec y[4][2];  // by Gaussian and row, and by half of the tile
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++) y[i][0] = y[i][1] = Vec{} + element(i);
      first += 2, second += 2;
      const float *const end = columns + std::min(row + 2, task.dim) * kTile;
      for (const float *x = columns; x < end; x += kTile, first += 2, second += 2)
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++)
          for (int j = 0; j < 2; j++) y[i][j] += element(i) * at(x + j * W);
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++)
        for (int j = 0; j < 2; j++) sums[i / 2][j] -= y[i][j] * y[i][j];
    }
    for (int i = 0; i < 2; i++)
      for (int j = 0; j < 2; j++) store(scores + i * kTile + j * W, sums[i][j]);
  }

  // Sums the mixture for the tile's cells.
  static SIMD_INLINE void mix(const Task &task, int pdf, int cell, const float *scores) {
    const std::ptrdiff_t count = task.num_gaussians(pdf);
    unsigned short *relative = task.relative ? task.relative_of(pdf, cell) : nullptr;
    Vec peak[2] = {at(scores), at(scores + W)}, total[2] = {};
    for (int g = 1; g < count; g++)
      for (int j = 0; j < 2; j++) {
        const Vec score = at(scores + g * kTile + j * W);
        peak[j] = peak[j] > score ? peak[j] : score;
      }
    for (int g = 0; g < count; g++) {
      Words rounded[2];
#pragma GCC unroll 2
      for (int j = 0; j < 2; j++) {
        Vec root = 0.5f * at(scores + g * kTile + j * W) - 0.5f * peak[j];
        Ops::exponentiate(root);
        total[j] += root * root;
        rounded[j] = (Words)(root * kFullScale + simd::kRounder);
      }
      if (relative) store(relative + g * kTile, (Vec)((rounded[0] & 0xffff) | rounded[1] << 16));
    }
    for (int j = 0; j < 2; j++) {
      store(task.total + cell + j * W, total[j]);
      Ops::take_log(total[j]);
      store(task.log_likelihoods + cell + j * W, peak[j] + total[j]);
    }
  }

  // Scores the tile in `columns`, whose first cell is `cell`. `scores` is room for a tile per Gaussian, and one more.
  static SIMD_INLINE void score_tile(const Task &task, int pdf, int cell, const float *columns, Fetcher &fetcher,
                                     float *scores) {
    const std::ptrdiff_t width = task.row_size;
    const int count = task.num_gaussians(pdf);
    const float *gaussians = task.gaussians + task.first_gaussian[pdf] * width;
    if (task.full)
      for (int g = 0; g < count; g += 2) {
        const float *first = gaussians + g * width, *second = gaussians + std::min(g + 1, count - 1) * width;
        evaluate_full(task, first, second, columns, fetcher, scores + g * kTile);
      }
    else
      in_groups<kGroup>(count, [&](int g, auto size) SIMD_LAMBDA {
        evaluate<size>(task, gaussians + g * width, columns, fetcher, scores + g * kTile);
      });
    fetcher.rest(task);
    mix(task, pdf, cell, scores);
  }

  static SIMD_INLINE void run(const Task task) {
    simd::Scratch column_space, score_space;
    float *columns = column_space.reserve(task.dim * kTile);
    const int *const last_frame = task.cell_frame + task.cell_offsets[task.end_pdf] - 1;
    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++) {
      const int count = task.num_gaussians(pdf), end = task.cell_offsets[pdf + 1];
      float *scores = score_space.reserve((count + 1) * kTile);
      // A pdf's last tile runs on into the next pdf's cells, whose results are overwritten in their turn.
      for (int cell = task.cell_offsets[pdf]; cell < end; cell += kTile) {
        int frames[kTile];
        const int *listed = task.cell_frame + cell;
        if (last_frame - listed < kTile) {
          for (int c = 0; c < kTile; c++) frames[c] = *std::min(listed + c, last_frame);
          listed = frames;
        }
        for (int half = 0; half < kTile; half += W) gather(task, listed + half, columns + half);
        const int *following = task.cell_frame + std::min(cell + kTile, end);
        Fetcher fetcher{following, std::min(following + kTile, last_frame + 1)};
        score_tile(task, pdf, cell, columns, fetcher, scores);
      }
    }
  }
};

inline void score(const Task &task, int lanes) { simd::dispatch<Score>(task, lanes); }

}  // namespace gmm
