// Scoring and accumulation of diagonal Gaussian mixtures, written once over the compiler's vector types and compiled
// for each instruction set.
//
// A vector's W lanes hold W Gaussians of one pdf: a "block". A block is 1 + 2 * dim vectors: the log of each weighted
// Gaussian at its mean, then for every dimension a scale 1 / sqrt(2 var) and a shift -mean * scale. So
//
//     log-likelihood = peak - sum over d of (scale[d] * x[d] + shift[d])^2,
//
// which costs two multiply-adds per dimension, as the usual expanded form does, but loses no digits by cancellation.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <vector>

#define KD_INLINE inline __attribute__((always_inline))

namespace gmm {

struct Task {
  int dim, first_pdf, end_pdf;
  const float *blocks, *features;
  const int *block_offsets, *cell_offsets, *cell_frame;
  // Scoring writes these: the log-likelihood of a cell is peak + log(total).
  float *peak, *total;
  // Accumulation reads these, and adds to `statistics`, which has a row of 1 + 2 * dim per Gaussian.
  const float *log_likelihoods, *weights;
  float min_weight;
  const int *gaussian_offsets;
  double *statistics;
};

constexpr int kTile = 8;      // cells scored at once: enough independent sums to keep the multiply-add units busy
constexpr int kChunk = 64;    // cells accumulated at once: their expanded rows fit in the first-level cache
constexpr int kColumns = 9;   // statistics held in registers at once
constexpr int kFlush = 1024;  // most cells summed in single precision before the sum moves to double

template <int W>
struct Lanes {
  typedef float Vec __attribute__((vector_size(4 * W), aligned(4), may_alias));
  typedef int Bits __attribute__((vector_size(4 * W), aligned(4), may_alias));
};

template <int W>
struct Kernel {
  using Vec = typename Lanes<W>::Vec;
  using Bits = typename Lanes<W>::Bits;

  // Folds the lanes together by halves.
  template <bool kMax>
  static KD_INLINE float reduce(const Vec &v) {
    if constexpr (W == 4) {
      return kMax ? std::max(std::max(v[0], v[1]), std::max(v[2], v[3])) : (v[0] + v[1]) + (v[2] + v[3]);
    } else {
      typename Lanes<W / 2>::Vec low, high;
      std::memcpy(&low, &v, sizeof low);
      std::memcpy(&high, reinterpret_cast<const char *>(&v) + sizeof low, sizeof high);
      return Kernel<W / 2>::template reduce<kMax>(kMax ? (low > high ? low : high) : low + high);
    }
  }

  // Replaces x by exp(x), to a part in a million. Arguments are clamped at -40, which keeps every later product
  // clear of the denormal numbers, where processors are many times slower.
  static KD_INLINE void exponentiate(Vec &x) {
    const Vec lowest = Vec{} - 40.0f;
    const float rounder = 12582912.0f;  // 1.5 * 2^23: adding it leaves the nearest integer in the low bits
    x = x > lowest ? x : lowest;
    Vec shifted = x * 1.44269504f + rounder;
    Vec r = x - (shifted - rounder) * 0.693147181f;
    Vec series = 1.0f + r * (1.0f + r * (0.5f + r * (1 / 6.0f + r * (1 / 24.0f + r * (1 / 120.0f + r * (1 / 720.0f))))));
    x = (Vec)((Bits)series + ((Bits)shifted << 23));
  }

  // Log-likelihoods of one block of Gaussians for kTile frames.
  static KD_INLINE void evaluate(const Vec *block, int dim, const float *const *x, Vec *out) {
    Vec sum[kTile];
    for (int c = 0; c < kTile; c++) sum[c] = block[0];
    for (std::ptrdiff_t d = 0; d < dim; d++) {
      const Vec scale = block[1 + 2 * d], shift = block[2 + 2 * d];
      for (int c = 0; c < kTile; c++) {
        Vec z = scale * x[c][d] + shift;
        sum[c] -= z * z;
      }
    }
    for (int c = 0; c < kTile; c++) out[c] = sum[c];
  }

  static KD_INLINE const float *frame_of(const Task &task, int cell) {
    return task.features + std::ptrdiff_t(task.cell_frame[cell]) * task.dim;
  }

  static KD_INLINE void prefetch(const Task &task, int cell) {
    const float *x = frame_of(task, cell);
    for (int d = 0; d < task.dim; d += 16) __builtin_prefetch(x + d);
    __builtin_prefetch(x + task.dim - 1);
  }

  static KD_INLINE const Vec *block_at(const Task &task, int index) {
    return reinterpret_cast<const Vec *>(task.blocks) + std::ptrdiff_t(index) * (1 + 2 * task.dim);
  }

  // At least `count` vectors of scratch space, aligned to their size.
  static KD_INLINE Vec *scratch(std::vector<float> &storage, std::size_t count) {
    if (storage.size() < (count + 1) * W) storage.resize((count + 1) * W);
    return reinterpret_cast<Vec *>((reinterpret_cast<std::size_t>(storage.data()) + sizeof(Vec) - 1) & -sizeof(Vec));
  }

  static KD_INLINE void score(const Task &task) {
    std::vector<float> storage;
    const int last_cell = task.cell_offsets[task.end_pdf] - 1;
    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++) {
      const int first_block = task.block_offsets[pdf], blocks = task.block_offsets[pdf + 1] - first_block;
      const int end = task.cell_offsets[pdf + 1];
      Vec *scores = scratch(storage, blocks * kTile);
      for (int cell = task.cell_offsets[pdf]; cell < end; cell += kTile) {
        const float *x[kTile];
        for (int c = 0; c < kTile; c++) {
          x[c] = frame_of(task, std::min(cell + c, end - 1));
          prefetch(task, std::min(cell + c + 2 * kTile, last_cell));
        }
        for (int b = 0; b < blocks; b++) evaluate(block_at(task, first_block + b), task.dim, x, scores + b * kTile);

        float peak[kTile], total[kTile];
        Vec best[kTile], sum[kTile] = {};
        for (int c = 0; c < kTile; c++) best[c] = scores[c];
        for (int b = 1; b < blocks; b++)
          for (int c = 0; c < kTile; c++) best[c] = best[c] > scores[b * kTile + c] ? best[c] : scores[b * kTile + c];
        for (int c = 0; c < kTile; c++) peak[c] = reduce<true>(best[c]);
        for (int b = 0; b < blocks; b++)
          for (int c = 0; c < kTile; c++) {
            Vec term = scores[b * kTile + c] - peak[c];
            exponentiate(term);
            sum[c] += term;
          }
        for (int c = 0; c < kTile; c++) total[c] = reduce<false>(sum[c]);
        for (int c = 0; c < std::min(kTile, end - cell); c++) {
          task.peak[cell + c] = peak[c];
          task.total[cell + c] = total[c];
        }
      }
    }
  }

  // sums[j] += sum over cells c of occupancy[c] * rows[c][j].
  static KD_INLINE void add_products(const Vec *occupancy, const float *rows, int cells, int width, Vec *sums) {
    for (int column = 0; column < width; column += kColumns) {
      Vec sum[kColumns];
      for (int j = 0; j < kColumns; j++) sum[j] = sums[column + j];
      const float *row = rows + column;
      for (int c = 0; c < cells; c++, row += width)
        for (int j = 0; j < kColumns; j++) sum[j] += occupancy[c] * row[j];
      for (int j = 0; j < kColumns; j++) sums[column + j] = sum[j];
    }
  }

  // Writes x and its squares after the 1 that starts `row`.
  static KD_INLINE void expand(const float *x, int dim, float *row) {
    if (dim < W) {
      for (int d = 0; d < dim; d++) row[1 + d] = x[d], row[1 + dim + d] = x[d] * x[d];
      return;
    }
    for (int next = 0; next < dim; next += W) {
      const int d = std::min(next, dim - W);  // the last vector overlaps the one before it
      const Vec v = *reinterpret_cast<const Vec *>(x + d);
      *reinterpret_cast<Vec *>(row + 1 + d) = v;
      *reinterpret_cast<Vec *>(row + 1 + dim + d) = v * v;
    }
  }

  // Adds `count` <= kChunk cells to the sums of a pdf's blocks.
  static KD_INLINE void add_chunk(const Task &task, int pdf, const int *cells, int count, float *rows, int width,
                                  Vec *sums) {
    for (int b = task.block_offsets[pdf]; b < task.block_offsets[pdf + 1]; b++, sums += width) {
      const bool first_visit = b == task.block_offsets[pdf];
      Vec occupancy[kChunk];
      for (int tile = 0; tile < count; tile += kTile) {
        const float *x[kTile];
        for (int c = 0; c < kTile; c++) x[c] = frame_of(task, cells[tile + c]);
        if (first_visit)
          for (int c = 0; c < kTile; c++) prefetch(task, cells[tile + c + 2 * kTile]);
        evaluate(block_at(task, b), task.dim, x, occupancy + tile);
        for (int c = tile; c < tile + kTile; c++) {
          occupancy[c] -= task.log_likelihoods[cells[c]];
          occupancy[c] = occupancy[c] < 1.0f ? occupancy[c] : Vec{} + 1.0f;  // only padding can be above 0
          exponentiate(occupancy[c]);
          occupancy[c] *= task.weights[cells[c]];
        }
        if (first_visit)
          for (int c = 0; c < kTile; c++) expand(x[c], task.dim, rows + (tile + c) * width);
      }
      add_products(occupancy, rows, count, width, sums);
    }
  }

  static KD_INLINE void accumulate(const Task &task) {
    const int columns = 1 + 2 * task.dim, width = (columns + kColumns - 1) / kColumns * kColumns;
    std::vector<float> storage, rows(kChunk * width, 1.0f);

    // The cells that have weight, listed ahead so that prefetching runs on from one pdf into the next.
    const int first_cell = task.cell_offsets[task.first_pdf], end_cell = task.cell_offsets[task.end_pdf];
    std::vector<int> cells(end_cell - first_cell + 3 * kTile), ends;
    int count = 0;
    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++) {
      for (int cell = task.cell_offsets[pdf]; cell < task.cell_offsets[pdf + 1]; cell++) {
        cells[count] = cell;
        count += task.weights[cell] >= task.min_weight;
      }
      ends.push_back(count);
    }

    for (int pdf = task.first_pdf, next = 0; pdf < task.end_pdf; pdf++) {
      const int blocks = task.block_offsets[pdf + 1] - task.block_offsets[pdf];
      const int first_gaussian = task.gaussian_offsets[pdf], gaussians = task.gaussian_offsets[pdf + 1] - first_gaussian;
      Vec *sums = scratch(storage, blocks * width);
      for (const int end = ends[pdf - task.first_pdf]; next < end;) {
        const int stop = std::min(next + kFlush, end);
        std::memset(sums, 0, sizeof(Vec) * blocks * width);
        for (; next < stop; next = std::min(next + kChunk, stop))
          add_chunk(task, pdf, &cells[next], std::min(kChunk, stop - next), rows.data(), width, sums);
        for (int g = 0; g < gaussians; g++) {
          const float *lane = reinterpret_cast<const float *>(sums + g / W * width) + g % W;
          double *row = task.statistics + std::ptrdiff_t(first_gaussian + g) * columns;
          for (int j = 0; j < columns; j++) row[j] += lane[j * W];
        }
      }
    }
  }

  static KD_INLINE void run(const Task &task) { task.statistics ? accumulate(task) : score(task); }
};

#if defined(__x86_64__)
__attribute__((target("avx512f,avx2,fma"))) inline void run_avx512(const Task &task) { Kernel<16>::run(task); }
__attribute__((target("avx2,fma"))) inline void run_avx2(const Task &task) { Kernel<8>::run(task); }
#endif

inline bool supports(int lanes) {
#if defined(__x86_64__)
  if (lanes == 16) return __builtin_cpu_supports("avx512f");
  if (lanes == 8) return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
  return lanes == 4;
}

inline void run(const Task &task, int lanes) {
#if defined(__x86_64__)
  if (lanes == 16) return run_avx512(task);
  if (lanes == 8) return run_avx2(task);
#endif
  Kernel<4>::run(task);
}

}  // namespace gmm
