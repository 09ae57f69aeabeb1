// Scoring and accumulation of Gaussian mixtures.
//
// A diagonal Gaussian is a row of 1 + 2 * dim floats: its weighted log-likelihood at its own mean, then for each dimension a
// scale 1 / sqrt(2 var) and a shift -mean * scale. So
//
//     log-likelihood = peak - sum over d of (scale[d] * x[d] + shift[d])^2,
//
// which costs two multiply-adds per dimension, as the usual expanded form does, but loses no digits by cancellation.
//
// With a full covariance the scales become a lower triangular matrix. After the peak, the row holds each pair of its
// rows: their two shifts, and then their elements in turn up to the diagonal. An odd last row is paired with zeros.
//
// Scoring leaves behind each Gaussian's likelihood relative to the best of its cell, so that accumulation need not
// evaluate anything again. Its square root is kept, in 16 bits: the update of a tiny mixture weight turns on the ratio
// of its tiny counts, which a linear scale would round away.
#pragma once

#include "simd.h"

namespace gmm {

constexpr int kPadding = 32;          // each pdf's cells are padded to a multiple of this in `relative`
constexpr float kFullScale = 65535;  // what a relative likelihood of 1 is stored as

struct Task {
  int dim, first_pdf, end_pdf;
  const float *features;
  // Here pdfs are numbered in the order of the cells, and these give their rows in the model.
  const int *first_gaussian, *gaussian_count, *cell_offsets, *cell_frame;
  // For each pdf, a row per Gaussian with a value per cell. Scoring may be told not to write it, by a null pointer.
  unsigned short *relative;
  const long long *relative_offsets;
  float *total;  // per cell, the sum of its relative likelihoods
  // Scoring: the log-likelihood of a cell is peak + log(total).
  const float *gaussians;
  int row_size;
  bool full;
  float *peak;
  // Accumulation, of numerator and denominator together: statistics have a row of 1 + 2 * dim per Gaussian.
  // Unless they are null, `products` have a row of x[i] * x[j] for j < i.
  const float *weights[2];
  double *statistics[2], *products[2];
  float min_weight;

  const float *features_of(int frame) const { return features + std::ptrdiff_t(frame) * dim; }
  double *statistics_of(int side, int pdf, int gaussian) const {
    return statistics[side] + std::ptrdiff_t(first_gaussian[pdf] + gaussian) * (1 + 2 * dim);
  }
  int num_products() const { return products[0] ? dim * (dim - 1) / 2 : 0; }
  int num_gaussians(int pdf) const { return gaussian_count[pdf]; }
  int num_cells(int pdf) const { return cell_offsets[pdf + 1] - cell_offsets[pdf]; }
};

// Fetches into cache the frames that are needed next: one every so often, since a burst of fetches would stall.
struct Fetcher {
  const int *next, *end;

  SIMD_INLINE void one(const Task &task) {
    if (next == end) return;
    const float *x = task.features_of(*next++);
    // Three cache lines hold most of a usual frame, and the processor's own prefetching follows on from there.
    for (int line = 0; line < 3; line++) __builtin_prefetch(x + 16 * line);
  }
};

constexpr int kStepsPerFetch = 8;

// Takes the cells of a pdf a tile at a time and transposes them, so that each lane holds one cell. Then no lane is
// wasted on mixtures of awkward sizes, and the sum over Gaussians needs no work across lanes.
template <int W>
struct Score : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  using Ops::at;
  using typename Ops::Bits;
  using typename Ops::Shorts;
  using typename Ops::Vec;
  static constexpr int kTile = 2 * W;

  // Writes the features of the tile's frames as a row of kTile per dimension.
  static SIMD_INLINE void gather(const Task &task, const int *frames, float *columns) {
    const int dim = task.dim;
    for (int half = 0; half < kTile; half += W) {
      const float *x[W];
      for (int c = 0; c < W; c++) x[c] = task.features_of(frames[half + c]);
      if (dim < W)
        for (int c = 0; c < W; c++)
          for (int d = 0; d < dim; d++) columns[d * kTile + half + c] = x[c][d];
      for (int next = 0; next < dim && dim >= W; next += W) {
        const int d = std::min(next, dim - W);  // the last square overlaps the one before it
        Vec square[W];
#pragma GCC unroll 16
        for (int c = 0; c < W; c++) square[c] = at(x[c] + d);
        Ops::transpose(square);
#pragma GCC unroll 16
        for (int i = 0; i < W; i++) at(columns + (d + i) * kTile + half) = square[i];
      }
    }
  }

  // Writes a row of kTile log-likelihoods for each of two Gaussians.
  static SIMD_INLINE void evaluate(const Task &task, const float *first, const float *second, const float *columns,
                                   Fetcher &fetcher, float *scores) {
    Vec sums[2][2] = {{Vec{} + *first, Vec{} + *first}, {Vec{} + *second, Vec{} + *second}};
    const auto step = [&](std::ptrdiff_t d) __attribute__((always_inline)) {
      for (int j = 0; j < 2; j++) {
        const Vec x = at(columns + d * kTile + j * W);
        const Vec y = first[1 + 2 * d] * x + first[2 + 2 * d], z = second[1 + 2 * d] * x + second[2 + 2 * d];
        sums[0][j] -= y * y;
        sums[1][j] -= z * z;
      }
    };
    int left = task.dim;
    for (; left >= kStepsPerFetch; left -= kStepsPerFetch) {
      fetcher.one(task);
#pragma GCC unroll 8
      for (int d = 0; d < kStepsPerFetch; d++) step(d);
      first += 2 * kStepsPerFetch, second += 2 * kStepsPerFetch, columns += kStepsPerFetch * kTile;
    }
    for (int d = 0; d < left; d++) step(d);
    for (int i = 0; i < 2; i++)
      for (int j = 0; j < 2; j++) at(scores + i * kTile + j * W) = sums[i][j];
  }

  static SIMD_INLINE void evaluate_full(const Task &task, const float *first, const float *second,
                                        const float *columns, Fetcher &fetcher, float *scores) {
    Vec sums[2][2] = {{Vec{} + *first, Vec{} + *first}, {Vec{} + *second, Vec{} + *second}};
    first++, second++;
    for (int row = 0; row < task.dim; row += 2) {
      fetcher.one(task);
      Vec y[4][2];  // by Gaussian and row, and by half of the tile
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++) y[i][0] = y[i][1] = Vec{} + (i < 2 ? first : second)[i % 2];
      first += 2, second += 2;
      const float *const end = columns + std::min(row + 2, task.dim) * kTile;
      for (const float *x = columns; x < end; x += kTile, first += 2, second += 2)
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++)
          for (int j = 0; j < 2; j++) y[i][j] += (i < 2 ? first : second)[i % 2] * at(x + j * W);
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++)
        for (int j = 0; j < 2; j++) sums[i / 2][j] -= y[i][j] * y[i][j];
    }
    for (int i = 0; i < 2; i++)
      for (int j = 0; j < 2; j++) at(scores + i * kTile + j * W) = sums[i][j];
  }

  // Sums the mixture for one vector of cells.
  static SIMD_INLINE void mix(const Task &task, int pdf, int cell, const float *scores) {
    const int count = task.num_gaussians(pdf), stride = simd::round_up(task.num_cells(pdf), kPadding);
    unsigned short *relative = task.relative;
    if (relative) relative += task.relative_offsets[pdf] + cell - task.cell_offsets[pdf];
    Vec peak = at(scores), total = {};
    for (int g = 1; g < count; g++) peak = peak > at(scores + g * kTile) ? peak : at(scores + g * kTile);
    for (std::ptrdiff_t g = 0; g < count; g++) {
      Vec root = 0.5f * (at(scores + g * kTile) - peak);
      Ops::exponentiate(root);
      total += root * root;
      if (relative) {
        const Bits rounded = __builtin_convertvector(root * kFullScale + 0.5f, Bits);
        *reinterpret_cast<Shorts *>(relative + g * stride) = __builtin_convertvector(rounded, Shorts);
      }
    }
    at(task.peak + cell) = peak;
    at(task.total + cell) = total;
  }

  static SIMD_INLINE void run(const Task task) {
    simd::Scratch column_space, score_space;
    float *columns = column_space.reserve(task.dim * kTile);
    const int *const last_frame = task.cell_frame + task.cell_offsets[task.end_pdf] - 1;
    const std::ptrdiff_t width = task.row_size;
    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++) {
      const int count = task.num_gaussians(pdf), end = task.cell_offsets[pdf + 1];
      const float *gaussians = task.gaussians + task.first_gaussian[pdf] * width;
      float *scores = score_space.reserve((count + 1) * kTile);
      // A pdf's last tile runs on into the next pdf's cells, whose results are overwritten in their turn.
      for (int cell = task.cell_offsets[pdf]; cell < end; cell += kTile) {
        int frames[kTile];
        const int *listed = task.cell_frame + cell;
        if (last_frame - listed < kTile) {
          for (int c = 0; c < kTile; c++) frames[c] = *std::min(listed + c, last_frame);
          listed = frames;
        }
        gather(task, listed, columns);
        const int *following = task.cell_frame + std::min(cell + kTile, end);
        Fetcher fetcher{following, std::min(following + kTile, last_frame + 1)};
        for (int g = 0; g < count; g += 2) {
          const float *first = gaussians + g * width, *second = gaussians + std::min(g + 1, count - 1) * width;
          if (task.full) evaluate_full(task, first, second, columns, fetcher, scores + g * kTile);
          else evaluate(task, first, second, columns, fetcher, scores + g * kTile);
        }
        while (fetcher.next != fetcher.end) fetcher.one(task);
        for (int half = 0; half < kTile; half += W) mix(task, pdf, cell + half, scores + half);
      }
    }
  }
};

// Takes the cells of a pdf a chunk at a time. The statistics are a matrix product: occupancies times rows of x and
// its squares, over only the cells that have weight.
template <int W>
struct Accumulate : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  using Ops::at;
  using typename Ops::Bits;
  using typename Ops::Shorts;
  using typename Ops::Vec;
  static constexpr int kChunk = 128;   // its rows fit in the first-level cache
  static constexpr int kVectors = 5;   // of statistics held in registers, for each Gaussian of a group
  static constexpr int kGroup = W == 16 ? 4 : 2;
  static constexpr int kFlush = 2048;  // most cells summed in single precision before the sums move to double
  static constexpr int kMostFloats = 1 << 16;

  struct Chunk {
    int size = 0;                       // of the cells that have weight
    int index[kChunk], frames[kChunk];  // of those cells
    float scale[kChunk];                // for every cell: from a stored relative likelihood to a weighted occupancy

    SIMD_INLINE void select(const Task &task, int side, int begin, int length) {
      const float *weights = task.weights[side] + begin, *total = task.total + begin, least = task.min_weight;
      for (int c = 0; c < length; c++)
        scale[c] = (weights[c] >= least ? weights[c] : 0) / (kFullScale * kFullScale * total[c]);
      std::fill(scale + length, scale + kChunk, 0.0f);
      int count = 0;
      for (int first = 0; first < length; first += 32) {
        unsigned mask = 0;
        for (int c = 0; c < 32; c++) mask |= unsigned(scale[first + c] > 0) << c;
        for (; mask; mask &= mask - 1, count++) {
          index[count] = first + __builtin_ctz(mask);
          frames[count] = task.cell_frame[begin + index[count]];
        }
      }
      size = count;
    }
  };

  // Writes x followed by its squares.
  static SIMD_INLINE void expand(const float *x, int dim, float *row) {
    if (dim < W) {
      for (int d = 0; d < dim; d++) row[d] = x[d], row[dim + d] = x[d] * x[d];
      return;
    }
    for (int next = 0; next < dim; next += W) {
      const int d = std::min(next, dim - W);
      const Vec v = at(x + d);
      at(row + d) = v;
      at(row + dim + d) = v * v;
    }
  }

  // Adds the products to a row that `expand` has begun. It runs up to W floats past them.
  static SIMD_INLINE void multiply(int dim, float *row) {
    float *products = row + 2 * dim;
    for (int i = 1; i < dim; products += i++) {
      const float factor = row[i];
      for (int j = 0; j < i; j += W) at(products + j) = factor * at(row + j);
    }
  }

  // Writes one Gaussian's occupancies for the chunk, and adds them to a vector of partial counts.
  static SIMD_INLINE void occupy(const unsigned short *relative, const Chunk &chunk, int length, float *occupancies,
                                 float *count) {
    Vec sum = at(count);
    for (int c = 0; c < length; c += W) {
      const Bits stored = __builtin_convertvector(*reinterpret_cast<const Shorts *>(relative + c), Bits);
      const Vec root = __builtin_convertvector(stored, Vec);
      sum += at(occupancies + c) = root * root * at(chunk.scale + c);
    }
    at(count) = sum;
  }

  // Adds the chunk to the sums of kCount Gaussians.
  template <int kCount>
  static SIMD_INLINE void add_rows(const Task &task, const Chunk &chunk, const float *occupancies, const float *rows,
                                   std::ptrdiff_t width, Fetcher &fetcher, float *sums) {
    for (int column = 0; column < width; column += kVectors * W) {
      Vec patch[kCount][kVectors] = {};
      const float *row = rows + column;
      for (const int *index = chunk.index, *const end = index + chunk.size; index < end;) {
        for (int i = 0; i < kCount; i += 2) fetcher.one(task);
        for (const int *const stop = std::min(index + kStepsPerFetch, end); index < stop; index++, row += width)
#pragma GCC unroll 4
          for (int i = 0; i < kCount; i++)
#pragma GCC unroll 8
            for (int j = 0; j < kVectors; j++) patch[i][j] += (occupancies + *index)[i * kChunk] * at(row + j * W);
      }
#pragma GCC unroll 4
      for (int i = 0; i < kCount; i++)
#pragma GCC unroll 8
        for (int j = 0; j < kVectors; j++) at(sums + i * width + column + j * W) += patch[i][j];
    }
  }

  // The same, for any number of Gaussians up to kMost.
  template <int kMost, class... Arguments>
  static SIMD_INLINE void add_group(int count, Arguments &&...arguments) {
    if (count == kMost) return add_rows<kMost>(arguments...);
    if constexpr (kMost > 1) add_group<kMost - 1>(count, arguments...);
  }

  static SIMD_INLINE void flush(const Task &task, int pdf, int side, int width, const float *sums) {
    const int count = task.num_gaussians(pdf), columns = 2 * task.dim;
    const float *counts = sums + count * width;
    for (int g = 0; g < count; g++) {
      double *row = task.statistics_of(side, pdf, g);
      float total = 0;
      for (int lane = 0; lane < W; lane++) total += counts[g * W + lane];
      row[0] += total;
      for (int j = 0; j < columns; j++) row[1 + j] += sums[g * width + j];
      const std::ptrdiff_t size = task.num_products();
      row = task.products[side] + (task.first_gaussian[pdf] + g) * size;
      for (int j = 0; j < size; j++) row[j] += sums[g * width + columns + j];
    }
  }

  static SIMD_INLINE void run(const Task task) {
    const int width = simd::round_up(2 * task.dim + task.num_products(), kVectors * W);
    const int last_cell = task.cell_offsets[task.end_pdf];
    int step = kChunk;  // long rows take shorter chunks, to stay within the second-level cache
    while (step > kPadding && step * width > kMostFloats) step /= 2;
    simd::Scratch row_space, occupancy_space, sum_space;
    float *rows = row_space.reserve(step * width + W), *occupancies = occupancy_space.reserve(kGroup * kChunk);
    Chunk chunks[2];  // one per side. Each is selected while the other is at work, to know what to fetch.
    const auto select = [&](int side, int cell, int pdf) __attribute__((always_inline)) {
      while (cell < last_cell && cell >= task.cell_offsets[pdf + 1]) pdf++;
      chunks[side].select(task, side, cell, cell < last_cell ? std::min(step, task.cell_offsets[pdf + 1] - cell) : 0);
    };
    select(0, task.cell_offsets[task.first_pdf], task.first_pdf);

    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++) {
      const int count = task.num_gaussians(pdf), cells = task.num_cells(pdf);
      const std::ptrdiff_t stride = simd::round_up(cells, kPadding);
      const int counts_at = count * width, side_size = counts_at + count * W;
      float *both_sums = sum_space.reserve(2 * side_size);
      for (int begin = 0; begin < cells; begin += kFlush) {
        bool any[2] = {};
        for (int done = begin; done < std::min(begin + kFlush, cells); done += step)
          for (int side = 0; side < 2; side++) {
            const int length = std::min(step, cells - done);
            select(1 - side, task.cell_offsets[pdf] + done + side * length, pdf);
            const Chunk &chunk = chunks[side], &next = chunks[1 - side];
            if (chunk.size == 0) continue;
            float *sums = both_sums + side * side_size;
            if (!std::exchange(any[side], true)) std::memset(sums, 0, sizeof(float) * side_size);

            Fetcher fetcher{next.frames, next.frames + next.size};
            for (int k = 0; k < chunk.size; k++) {
              expand(task.features_of(chunk.frames[k]), task.dim, rows + k * width);
              if (task.products[0]) multiply(task.dim, rows + k * width);
            }
            const unsigned short *relative = task.relative + task.relative_offsets[pdf] + done;
            for (int g = 0; g < count; g += kGroup) {
              const int group = std::min(kGroup, count - g);
              for (int i = g; i < g + group; i++) {
                for (int c = 0; c < kChunk; c += 32) __builtin_prefetch(relative + (i + kGroup) * stride + c);
                if (done + step >= cells) {  // the flush comes next
                  const double *row = task.statistics_of(side, pdf, i);
                  for (int j = 0; j <= 2 * task.dim; j += 8) __builtin_prefetch(row + j, 1, 2);
                }
                occupy(relative + i * stride, chunk, length, occupancies + (i - g) * kChunk, sums + counts_at + i * W);
              }
              add_group<kGroup>(group, task, chunk, occupancies, rows, width, fetcher, sums + g * width);
            }
            while (fetcher.next != fetcher.end) fetcher.one(task);
          }
        for (int side = 0; side < 2; side++)
          if (any[side]) flush(task, pdf, side, width, both_sums + side * side_size);
      }
    }
  }
};

inline void score(const Task &task, int lanes) { simd::dispatch<Score>(task, lanes); }
inline void accumulate(const Task &task, int lanes) { simd::dispatch<Accumulate>(task, lanes); }

}  // namespace gmm
