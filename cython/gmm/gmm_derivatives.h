// Carries weighted cells back to their frames, for derivatives by the features.
#pragma once

#include "gmm.h"

namespace gmm {

struct DerivativeTask {
  Task cells;
  const float *weights;       // by cell, of either sign
  const float *coefficients;  // per Gaussian, a row of `dim` constants and `dim` slopes
  float *derivatives;
};

// Adds to each cell's frame the sum over its Gaussians of occupancy * (constant + slope * x).
template <int W>
struct AddDerivatives : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  static constexpr int kAhead = 8;  // cells, whose frames are fetched meanwhile

  static SIMD_INLINE void add(const float *occupancy, int count, const float *coefficients, std::ptrdiff_t dim,
                              const float *x, float *out) {
    std::ptrdiff_t d = 0;
    for (; d + W <= dim; d += W) {
      typename Ops::Vec constant = {}, slope = {};
      const float *row = coefficients + d;
      for (int g = 0; g < count; g++, row += 2 * dim)
        constant += occupancy[g] * Ops::at(row), slope += occupancy[g] * Ops::at(row + dim);
      Ops::store(out + d, Ops::at(out + d) + constant + slope * Ops::at(x + d));
    }
    for (const float *row = coefficients; count > 0 && d < dim; count--, occupancy++, row += 2 * dim)
      for (std::ptrdiff_t i = d; i < dim; i++) out[i] += *occupancy * (row[i] + row[dim + i] * x[i]);
  }

  static SIMD_INLINE void run(const DerivativeTask whole) {
    const Task &task = whole.cells;
    const std::ptrdiff_t dim = task.dim;
    const auto counts = [&](int cell) { return !(__builtin_fabsf(whole.weights[cell]) < task.min_weight); };
    std::vector<float> occupancy;
    for (int pdf = task.first_pdf; pdf < task.end_pdf; pdf++) {
      const int count = task.num_gaussians(pdf), first = task.cell_offsets[pdf], end = task.cell_offsets[pdf + 1];
      occupancy.resize(count);
      for (int cell = first; cell < end; cell++) {
        if (cell + kAhead < end && counts(cell + kAhead))
          for (std::ptrdiff_t d = 0, row = task.cell_frame[cell + kAhead] * dim; d < dim; d += 16)
            __builtin_prefetch(task.features + row + d), __builtin_prefetch(whole.derivatives + row + d, 1);
        if (!counts(cell)) continue;
        const int place = (cell - first) % (2 * W), frame = task.cell_frame[cell];
        const unsigned short *roots = task.relative_of(pdf, cell - place) + 2 * (place % W) + place / W;
        const float scale = whole.weights[cell] / (kFullScale * kFullScale * task.total[cell]);
        for (int g = 0; g < count; g++) occupancy[g] = scale * roots[g * 2 * W] * roots[g * 2 * W];
        add(occupancy.data(), count, whole.coefficients + task.first_gaussian[pdf] * 2 * dim, dim,
            task.features_of(frame), whole.derivatives + frame * dim);
      }
    }
  }
};

inline void add_derivatives(const DerivativeTask &task, int lanes) { simd::dispatch<AddDerivatives>(task, lanes); }

}  // namespace gmm
