// Adds weighted cells to the statistics of their Gaussians.
#pragma once

#include "gmm.h"

namespace gmm {

// Takes the cells of a pdf a chunk at a time. Each side's statistics are a matrix product: occupancies times rows of x
// and its squares, over only the cells that have weight.
template <int W>
struct Accumulate : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  using Ops::at;
  using typename Ops::Bits;
  using typename Ops::Vec;
  using typename Ops::Words;
  static constexpr int kChunk = 128;   // one side's rows fit in the first-level cache
  static constexpr int kFlush = 2048;  // most cells summed in single precision before the sums move to double
  static constexpr int kAhead = 4;     // how many rows early a frame moves up to the first-level cache
  static constexpr int kMostFloats = 1 << 16;

  struct Chunk {
    int length;
    const unsigned short *relative;
    // The cells that have weight: the numerator's, and then the denominator's.
    int edges[3], index[2 * kChunk], frames[2 * kChunk + kAhead];
    alignas(64) float scale[2][kChunk];  // for every cell: from a stored relative likelihood to a weighted occupancy

    // Takes up to `most` cells from `cell` on, which belongs to `pdf` or a later one.
    SIMD_INLINE void select(const Task &task, int pdf, int cell, int most) {
      while (pdf < task.end_pdf && cell >= task.cell_offsets[pdf + 1]) pdf++;
      if (pdf == task.end_pdf) return void(edges[2] = 0);
      const int size = length = std::min(most, task.cell_offsets[pdf + 1] - cell);
      relative = task.relative_of(pdf, cell);
      std::size_t count = edges[0] = 0;
      for (int side = 0; side < 2; side++) {
        const float *weights = task.weights[side] + cell, *total = task.total + cell, least = task.min_weight;
        for (int c = 0; c < size; c++)
          scale[side][c] = (weights[c] >= least ? weights[c] : 0) / (kFullScale * kFullScale * total[c]);
        std::fill(scale[side] + size, scale[side] + simd::round_up(size, kPadding), 0.0f);
#pragma GCC unroll 8
        for (int c = 0; c < size; c++) {  // without branches, since none of them could be predicted
          unsigned bits;
          std::memcpy(&bits, &scale[side][c], sizeof bits);
          index[count] = c, frames[count] = task.cell_frame[cell + c];
          count += bits != 0;
        }
        edges[side + 1] = count;
      }
    }
  };

  // There are three kinds of rows. Each keeps in registers kVectors of statistics for each of kGroup Gaussians.

  // Rows that are written out before they are used: x, its squares and any products, with padding up to `width`.
  struct StoredRows {
    static constexpr int kVectors = 5, kGroup = W == 16 ? 5 : 2;

    explicit StoredRows(const Task &task) : width(simd::round_up(2 * task.dim + task.num_products(), kVectors * W)) {}

    SIMD_INLINE void prepare(const Task &task, const int *frames, int count) {
      const int dim = task.dim;
      rows = space.reserve(count * width + W);
      for (int k = 0; k < count; k++) {
        const float *x = task.features_of(frames[k]);
        float *row = rows + k * width;
        if (dim < W)
          for (int d = 0; d < dim; d++) row[d] = x[d], row[dim + d] = x[d] * x[d];
        for (int next = 0; next < dim && dim >= W; next += W) {
          const int d = std::min(next, dim - W);
          const Vec v = at(x + d);
          at(row + d) = v, at(row + dim + d) = v * v;
        }
        float *products = row + 2 * dim;
        for (int i = 1; i < dim && task.products[0]; products += i++) {
          const float factor = row[i];
          for (int j = 0; j < i; j += W) at(products + j) = factor * at(row + j);  // up to W floats too many
        }
      }
    }

    SIMD_INLINE void load(std::ptrdiff_t k, int column, Vec *row) const {
#pragma GCC unroll 8
      for (int j = 0; j < kVectors; j++) row[j] = at(rows + k * width + column + j * W);
    }

    static SIMD_INLINE void add(const float *sums, int dim, double *moments) {
      for (int j = 0; j < 2 * dim; j++) moments[j] += sums[j];
    }

    const std::ptrdiff_t width;
    simd::Scratch space;
    float *rows;
  };

  // Rows that are made in registers, which is much faster where one fits: for the usual 39 or 40 dimensions, in 16
  // lanes. A row is two vectors of x, two of their squares, and the last half vector of x zipped with its squares.
  struct FoldedRows {
    static constexpr int kVectors = 5, kGroup = 5;

    static bool suit(const Task &task) { return 4 * W < 2 * task.dim && 2 * task.dim <= width && !task.products[0]; }

    explicit FoldedRows(const Task &task) : features(task.features), dim(task.dim) {}

    SIMD_INLINE void prepare(const Task &, const int *selected, int) { frames = selected; }

    SIMD_INLINE void load(std::ptrdiff_t k, int, Vec *row) const {
      const float *x = features + frames[k] * dim;
      for (int j = 0; j < 3; j++) __builtin_prefetch(features + frames[k + kAhead] * dim + j * W);
      const Vec last = at(x + dim - W);
      for (int j = 0; j < 2; j++) row[j] = at(x + j * W), row[2 + j] = row[j] * row[j];
      Ops::template zip<1>(last, last * last, row[4]);
    }

    static SIMD_INLINE void add(const float *sums, int dim, double *moments) {
      for (int d = 0; d < 2 * W; d++) moments[d] += sums[d];
      for (int d = 0; d < 2 * W; d++) moments[dim + d] += sums[2 * W + d];
      const float *zipped = sums + width - 2 * dim;
      for (int d = 2 * W; d < dim; d++) moments[d] += zipped[2 * d], moments[dim + d] += zipped[2 * d + 1];
    }

    static constexpr std::ptrdiff_t width = kVectors * W;
    const float *const features;
    const std::ptrdiff_t dim;
    const int *frames;
  };

  // Rows that are made in registers a piece at a time, where there are only 16 of those: a vector of x, and then its
  // squares. The last piece overlaps the one before it.
  struct PairedRows {
    static constexpr int kVectors = 2, kGroup = W == 8 ? 6 : 5;

    static bool suit(const Task &task) { return task.dim >= W && !task.products[0]; }

    explicit PairedRows(const Task &task)
        : features(task.features), dim(task.dim), width(2 * simd::round_up(task.dim, W)) {}

    SIMD_INLINE void prepare(const Task &, const int *selected, int count) {
      for (int k = 0; k < count; k++) starts[k] = selected[k] * dim;
    }

    SIMD_INLINE void load(std::ptrdiff_t k, int column, Vec *row) const {
      row[0] = at(features + std::min<std::ptrdiff_t>(column / 2, dim - W) + starts[k]);
      row[1] = row[0] * row[0];
    }

    static SIMD_INLINE void add(const float *sums, int dim, double *moments) {
      for (int power = 0; power < 2; power++, sums += W, moments += dim) {
        int d = 0;
        for (; d + W <= dim; d += W)
          for (int j = 0; j < W; j++) moments[d + j] += sums[2 * d + j];
        for (int j = d + W - dim; j < W; j++) moments[dim - W + j] += sums[2 * d + j];
      }
    }

    const float *const features;
    const std::ptrdiff_t dim, width;
    std::ptrdiff_t starts[kChunk];
  };

  // Writes one side's occupancies of kCount Gaussians, and adds them to a vector of partial counts for each.
  template <int kCount>
  static SIMD_INLINE void occupy(const Chunk &chunk, int side, int first, int num_gaussians, float *occupancies,
                                 float *counts) {
    Vec sums[kCount] = {};
    const unsigned short *relative = chunk.relative + first * 2 * W;
    for (int c = 0; c < chunk.length; c += 2 * W, relative += num_gaussians * 2 * W)
#pragma GCC unroll 8
      for (int i = 0; i < kCount; i++) {
        const Words both = *reinterpret_cast<const Words *>(relative + i * 2 * W);
        for (int j = 0; j < 2; j++) {
          const Vec root = __builtin_convertvector((Bits)(j ? both >> 16 : both & 0xffff), Vec);
          sums[i] += at(occupancies + i * kChunk + c + j * W) = root * root * at(chunk.scale[side] + c + j * W);
        }
      }
#pragma GCC unroll 8
    for (int i = 0; i < kCount; i++) at(counts + i * W) += sums[i];
  }

  // Adds the rows, weighted by the occupancies at `index`, to the sums of kCount Gaussians.
  template <int kCount, class Rows>
  static SIMD_INLINE void add_rows(const Task &task, const Rows &rows, const int *index, std::ptrdiff_t num_rows,
                                   const float *occupancies, Fetcher &fetcher, float *sums) {
    constexpr int kVectors = Rows::kVectors, kStepsPerFetch = W == 16 ? 2 : W == 8 ? 4 : 8;
    for (int column = 0; column < rows.width; column += kVectors * W) {
      Vec patch[kCount][kVectors] = {};
      for (std::ptrdiff_t k = 0; k < num_rows; k++) {
        if (k % kStepsPerFetch == 0) fetcher.one(task), fetcher.line();
        Vec row[kVectors];
        rows.load(k, column, row);
        const float *occupancy = occupancies + index[k];
#pragma GCC unroll 8
        for (int i = 0; i < kCount; i++)
#pragma GCC unroll 8
          for (int j = 0; j < kVectors; j++) patch[i][j] += occupancy[i * kChunk] * row[j];
      }
#pragma GCC unroll 8
      for (int i = 0; i < kCount; i++)
#pragma GCC unroll 8
        for (int j = 0; j < kVectors; j++) at(sums + i * rows.width + column + j * W) += patch[i][j];
    }
  }

  template <class Rows>
  static SIMD_INLINE void flush(const Task &task, const Rows &rows, int pdf, int side, const float *sums) {
    const std::ptrdiff_t count = task.num_gaussians(pdf), size = task.num_products();
    const float *counts = sums + count * rows.width;
    for (int g = 0; g < count; g++, sums += rows.width) {
      double *row = task.statistics_of(side, pdf, g);
      row[0] += Ops::sum_of(at(counts + g * W));
      rows.add(sums, task.dim, row + 1);
      row = task.products[side] + (task.first_gaussian[pdf] + g) * size;
      for (int j = 0; j < size; j++) row[j] += sums[2 * task.dim + j];
    }
  }

  template <class Rows>
  static SIMD_INLINE void run_with(const Task &task) {
    Rows rows(task);
    int step = kChunk;  // long rows take shorter chunks, to stay within the second-level cache
    while (step > kPadding && step * rows.width > kMostFloats) step /= 2;
    simd::Scratch sum_space;
    alignas(64) float occupancies[Rows::kGroup * kChunk];
    // Each chunk is selected a turn early, to know what to fetch.
    Chunk chunks[2] = {}, *chunk = &chunks[0], *next = &chunks[1];
    next->select(task, task.first_pdf, task.cell_offsets[task.first_pdf], step);

    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++) {
      const int count = task.num_gaussians(pdf), end = task.cell_offsets[pdf + 1];
      const int counts_at = count * rows.width, side_size = counts_at + count * W;
      float *both_sums = sum_space.reserve(2 * side_size);
      const double *unfetched[2] = {task.statistics_of(0, pdf, 0), task.statistics_of(1, pdf, 0)};
      for (int begin = task.cell_offsets[pdf]; begin < end; begin += kFlush) {
        bool any[2] = {};
        for (int cell = begin; cell < std::min(begin + kFlush, end); cell += step) {
          std::swap(chunk, next);
          next->select(task, pdf, cell + chunk->length, step);
          Fetcher fetcher{next->frames, next->frames + next->edges[2]};
          for (int side = 0; side < 2; side++) {
            const int first = chunk->edges[side], num_rows = chunk->edges[side + 1] - first;
            if (num_rows == 0) continue;
            float *sums = both_sums + side * side_size;
            if (!std::exchange(any[side], true)) std::memset(sums, 0, sizeof(float) * side_size);
            rows.prepare(task, chunk->frames + first, num_rows);
            fetcher.statistics = unfetched[side], fetcher.end_of_statistics = task.statistics_of(side, pdf, count);
            in_groups<Rows::kGroup>(count, [&](int g, auto size) SIMD_LAMBDA {
              occupy<size>(*chunk, side, g, count, occupancies, sums + counts_at + g * W);
              add_rows<size>(task, rows, chunk->index + first, num_rows, occupancies, fetcher, sums + g * rows.width);
            });
            unfetched[side] = fetcher.statistics;
          }
          fetcher.rest(task);
        }
        for (int side = 0; side < 2; side++)
          if (any[side]) flush(task, rows, pdf, side, both_sums + side * side_size);
      }
    }
  }

  static SIMD_INLINE void run(const Task task) {
    using RowsInRegisters = std::conditional_t<W == 16, FoldedRows, PairedRows>;
    if (RowsInRegisters::suit(task)) return run_with<RowsInRegisters>(task);
    run_with<StoredRows>(task);
  }
};

inline void accumulate(const Task &task, int lanes) { simd::dispatch<Accumulate>(task, lanes); }

}  // namespace gmm
