// The layout of Gaussian mixtures that gmm_score.h and gmm_accumulate.h share.
//
// A diagonal Gaussian is a row of 1 + 2 * dim floats: its weighted log-likelihood at its own mean, then for each
// dimension a scale 1 / sqrt(2 var) and a shift -mean * scale. So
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

constexpr int kPadding = 32;         // each pdf's cells are padded to a multiple of this in `relative`
constexpr float kFullScale = 65535;  // what a relative likelihood of 1 is stored as

struct Task {
  int dim, first_pdf, end_pdf;
  const float *features;
  // Here pdfs are numbered in the order of the cells, and these give their rows in the model.
  const int *first_gaussian, *gaussian_count, *cell_offsets, *cell_frame;
  // For each tile of two vectors of a pdf's cells, a vector of words per Gaussian: the first vector of cells in their
  // lower halves, and the second in the upper. Scoring may be told not to write it, by a null pointer.
  unsigned short *relative;
  const long long *relative_offsets;
  float *total;  // per cell, the sum of its relative likelihoods
  // Scoring.
  const float *gaussians;
  int row_size;
  bool full;
  float *log_likelihoods;
  // Accumulation, of numerator and denominator together: statistics have a row of 1 + 2 * dim per Gaussian.
  // Unless they are null, `products` have a row of x[i] * x[j] for j < i.
  const float *weights[2];
  double *statistics[2], *products[2];
  float min_weight, min_share;

  const float *features_of(int frame) const { return features + std::ptrdiff_t(frame) * dim; }
  double *statistics_of(int side, int pdf, int gaussian) const {
    return statistics[side] + std::ptrdiff_t(first_gaussian[pdf] + gaussian) * (1 + 2 * dim);
  }
  // `cell` is the first of a tile.
  unsigned short *relative_of(int pdf, int cell) const {
    return relative + relative_offsets[pdf] + std::ptrdiff_t(cell - cell_offsets[pdf]) * num_gaussians(pdf);
  }
  int num_products() const { return products[0] ? dim * (dim - 1) / 2 : 0; }
  int num_gaussians(int pdf) const { return gaussian_count[pdf]; }
  int num_cells(int pdf) const { return cell_offsets[pdf + 1] - cell_offsets[pdf]; }
};

// Fetches into the second-level cache what is needed next: a little every so often, since a burst would stall.
struct Fetcher {
  const int *frame, *end_of_frames;

  SIMD_INLINE void one(const Task &task) {
    if (frame == end_of_frames) return;
    const float *x = task.features_of(*frame++);
    // Three cache lines hold most of a usual frame, and the processor's own prefetching follows on from there.
    for (int line = 0; line < 3; line++) __builtin_prefetch(x + 16 * line, 0, 2);
  }

  SIMD_INLINE void rest(const Task &task) {
    while (frame != end_of_frames) one(task);
  }
};

// Calls `body(first, size)` for groups of up to kMost that cover `count` Gaussians. `size` is a constant, so that a
// group's sums stay in registers. It is below kMost - 2 only if `count` is, since few sums leave the processor waiting.
template <int kMost, class Body>
SIMD_INLINE void in_groups(int count, Body &&body) {
  for (int first = 0, later = (count - 1) / kMost; later >= 0; later--) {
    const int size = std::min(kMost, count - first - later * std::max(kMost - 2, 1));
    simd::with_constant<kMost>(size, [&](auto constant) SIMD_LAMBDA { body(first, constant); });
    first += size;
  }
}

}  // namespace gmm
