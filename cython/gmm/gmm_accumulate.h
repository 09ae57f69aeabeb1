// Adds weighted cells to the statistics of their Gaussians.
#pragma once

#include "gmm.h"

namespace gmm {

// Takes the cells of a pdf a chunk at a time. A cell belongs almost wholly to a few of the Gaussians, so each Gaussian
// lists the cells that matter to it, and sums only their frames. Its count is still that of all the cells, and its
// other sums are scaled up to suit.
template <int W>
struct Accumulate : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  using Ops::at;
  using Ops::store;
  using typename Ops::Bits;
  using typename Ops::Vec;
  using typename Ops::Words;
  static constexpr int kChunk = 256;  // a byte numbers its cells
  static constexpr int kMostFloats = 1 << 16;

  struct Chunk {
    int length, num_gaussians;
    const unsigned short *relative;
    const int *frames;
    alignas(64) float scale[2][kChunk];  // by side: from a stored relative likelihood to a weighted occupancy

    SIMD_INLINE void select(const Task &task, int pdf, int cell, int most) {
      const int size = length = std::min(most, task.cell_offsets[pdf + 1] - cell);
      relative = task.relative_of(pdf, cell), frames = task.cell_frame + cell;
      num_gaussians = task.num_gaussians(pdf);
      for (int side = 0; side < 2; side++) {
        const float *weights = task.weights[side] + cell, *total = task.total + cell, least = task.min_weight;
        for (int c = 0; c < size; c++)
          scale[side][c] = (weights[c] >= least ? weights[c] : 0) / (kFullScale * kFullScale * total[c]);
        std::fill(scale[side] + size, scale[side] + simd::round_up(size, kPadding), 0.0f);
      }
    }
  };

  // One Gaussian's part of a chunk, on one side.
  struct Share {
    alignas(64) float occupancy[kChunk];
    float count;
    std::ptrdiff_t num_listed;
    unsigned char listed[kChunk];

    // Leaves out the cells with less than `fraction` of the mean occupancy, and so at most that fraction of the count.
    SIMD_INLINE void list(std::ptrdiff_t length, float fraction) {
      num_listed = count == 0 ? 0 : Ops::list_above(occupancy, length, fraction / length * count, listed);
    }
  };

  // Writes one Gaussian's occupancies on both sides. Meanwhile it fetches a part of the next chunk.
  static SIMD_INLINE void occupy(const Chunk &chunk, int gaussian, Share *sides) {
    const std::ptrdiff_t length = chunk.length, stride = chunk.num_gaussians * 2 * W;
    const unsigned short *relative = chunk.relative + gaussian * 2 * W;
    const unsigned short *ahead = chunk.relative + (chunk.num_gaussians + gaussian) * simd::round_up(length, kPadding);
    Vec counts[2] = {};
#pragma GCC unroll 1
    for (std::ptrdiff_t c = 0; c < length; c += 2 * W, relative += stride) {
      __builtin_prefetch(ahead + c, 0, 2);
      const Words both = (Words)at(relative);
      const Vec lower = __builtin_convertvector((Bits)(both & 0xffff), Vec);
      const Vec upper = __builtin_convertvector((Bits)(both >> 16), Vec);
#pragma GCC unroll 2
      for (int side = 0; side < 2; side++) {
        const float *scale = chunk.scale[side] + c;
        const Vec first = lower * lower * at(scale), second = upper * upper * at(scale + W);
        store(sides[side].occupancy + c, first), store(sides[side].occupancy + c + W, second);
        counts[side] += first + second;
      }
    }
    for (int side = 0; side < 2; side++) sides[side].count = Ops::sum_of(counts[side]);
  }

  // There are two kinds of rows. Over the listed cells, each kind's `sum` writes the weighted sums of x, of its squares
  // and of any products, and returns the sum of the weights.

  // The frames where they lie, which are squared in registers, a span at a time. The end of a row may be taken twice.
  struct Frames {
    static constexpr int kVectors = W == 16 ? 3 : 5, kSpan = kVectors * W;  // for the usual 39 or 40 dimensions
    static constexpr int kStepsPerFetch = W == 4 ? 8 : 4;

    static bool suit(const Task &task) { return task.dim > kSpan - W && !task.products[0]; }

    explicit Frames(const Task &task) : dim(task.dim), width(2 * dim) {}

    SIMD_INLINE void prepare(const Task &task, const Chunk &chunk) {
      for (int c = 0; c < chunk.length; c++) rows[c] = task.features_of(chunk.frames[c]);
    }

    SIMD_INLINE float sum(const Task &task, const Share &share, Fetcher &fetcher, float *sums) const {
      for (int first = kSpan; first < dim; first += kSpan)
        sum_span(task, share, fetcher, std::min(first, dim - kSpan), sums);
      return sum_span(task, share, fetcher, 0, sums);
    }

    SIMD_INLINE float sum_span(const Task &task, const Share &share, Fetcher &fetcher, std::ptrdiff_t first,
                               float *sums) const {
      const std::ptrdiff_t last = std::min<std::ptrdiff_t>(first + kSpan, dim) - W;
      const auto column = [&](int j) { return j + 1 < kVectors ? first + j * W : last; };
      Vec linear[kVectors] = {}, square[kVectors] = {}, count = {};
      for (std::ptrdiff_t k = 0; k < share.num_listed; k++) {
        if (k % kStepsPerFetch == 0) fetcher.one(task);
        const float *row = rows[share.listed[k]];
        const Vec occupancy = share.occupancy[share.listed[k]] - Vec{};
        count += occupancy;
#pragma GCC unroll 8
        for (int j = 0; j < kVectors; j++) {
          const Vec x = Ops::once_at(row + column(j));
          linear[j] += occupancy * x, square[j] += occupancy * x * x;
        }
      }
#pragma GCC unroll 8
      for (int j = 0; j < kVectors; j++) store(sums + column(j), linear[j]), store(sums + dim + column(j), square[j]);
      return count[0];
    }

    const int dim, width;
    const float *rows[kChunk];
  };

  // Rows that are written out before they are used, with padding up to `width`.
  struct StoredRows {
    static constexpr int kVectors = 10;

    explicit StoredRows(const Task &task) : width(simd::round_up(2 * task.dim + task.num_products(), kVectors * W)) {}

    SIMD_INLINE void prepare(const Task &task, const Chunk &chunk) {
      const int dim = task.dim;
      rows = space.reserve(chunk.length * width + W);
      for (int c = 0; c < chunk.length; c++) {
        if (chunk.scale[0][c] == 0 && chunk.scale[1][c] == 0) continue;
        const float *x = task.features_of(chunk.frames[c]);
        float *row = rows + c * width, *products = row + 2 * dim;
        for (int d = 0; d < dim; d++) row[d] = x[d], row[dim + d] = x[d] * x[d];
        for (int i = 1; i < dim && task.products[0]; products += i++) {
          const float factor = row[i];
          for (int j = 0; j < i; j += W) store(products + j, factor * at(row + j));  // up to W floats too many
        }
      }
    }

    SIMD_INLINE float sum(const Task &, const Share &share, Fetcher &, float *sums) const {
      for (int column = 0; column < width; column += kVectors * W) {
        Vec patch[kVectors] = {};
        for (int k = 0; k < share.num_listed; k++) {
          const float *row = rows + share.listed[k] * width + column, occupancy = share.occupancy[share.listed[k]];
#pragma GCC unroll 16
          for (int j = 0; j < kVectors; j++) patch[j] += occupancy * at(row + j * W);
        }
#pragma GCC unroll 16
        for (int j = 0; j < kVectors; j++) store(sums + column + j * W, patch[j]);
      }
      float count = 0;
      for (int k = 0; k < share.num_listed; k++) count += share.occupancy[share.listed[k]];
      return count;
    }

    const std::ptrdiff_t width;
    simd::Scratch space;
    float *rows;
  };

  static SIMD_INLINE void add(const Task &task, int side, int pdf, int gaussian, float count, float factor,
                              const float *sums) {
    const std::ptrdiff_t num_moments = 2 * task.dim, num_products = task.num_products();
    double *row = task.statistics_of(side, pdf, gaussian);
    row[0] += count;
    for (int j = 0; j < num_moments; j++) row[1 + j] += factor * sums[j];
    row = task.products[side] + (task.first_gaussian[pdf] + gaussian) * num_products;
    for (int j = 0; j < num_products; j++) row[j] += factor * sums[num_moments + j];
  }

  template <class Rows>
  static SIMD_INLINE void run_with(const Task &task) {
    Rows rows(task);
    int step = kChunk;  // long rows take shorter chunks, to stay within the second-level cache
    while (step > kPadding && step * rows.width > kMostFloats) step /= 2;
    simd::Scratch sum_space;
    float *const sums = sum_space.reserve(rows.width);
    const int *const end_of_frames = task.cell_frame + task.cell_offsets[task.end_pdf];
    Chunk chunk;
    Share shares[2];

    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++)
      for (int cell = task.cell_offsets[pdf]; cell < task.cell_offsets[pdf + 1]; cell += step) {
        chunk.select(task, pdf, cell, step);
        rows.prepare(task, chunk);
        const int *following = chunk.frames + chunk.length;
        Fetcher fetcher{following, following + std::min<std::ptrdiff_t>(step, end_of_frames - following)};
        for (int g = 0; g < chunk.num_gaussians; g++) {
          occupy(chunk, g, shares);
          for (int side = 0; side < 2; side++)  // these arrive while the lists are made
            for (int j = 0; j <= 2 * task.dim; j += 8) __builtin_prefetch(task.statistics_of(side, pdf, g) + j, 1, 2);
          for (Share &share : shares) share.list(chunk.length, task.min_share);
          for (int side = 0; side < 2; side++)
            if (const float count = shares[side].count)
              add(task, side, pdf, g, count, count / rows.sum(task, shares[side], fetcher, sums), sums);
        }
        fetcher.rest(task);
      }
  }

  static SIMD_INLINE void run(const Task task) {
    Frames::suit(task) ? run_with<Frames>(task) : run_with<StoredRows>(task);
  }
};

inline void accumulate(const Task &task, int lanes) { simd::dispatch<Accumulate>(task, lanes); }

}  // namespace gmm
