// Gaussians in noise by first-order VTS, as `Compensated` in structured/vts.py has them, but without the derivatives.
// Each lane of a vector is another Gaussian.
#pragma once

#include "simd.h"

namespace compensation {

struct Task {
  int num_rows, num_streams, num_ceps, num_bins;
  const int *rows;
  const double *means, *variances;  // by Gaussian, stream and cepstrum
  const float *matrix, *inverse;    // from log mel bins to cepstra, and back
  const float *noise_mean, *channel, *noise_variances;
  double *noisy_means, *noisy_variances;
};

template <int W>
struct Compensate : simd::Ops<W> {
  using Ops = simd::Ops<W>;
  using Vec = typename Ops::Vec;

  static constexpr int kRows = 4;  // of a product, summed at once so that no addition waits for the one before

  // `out` is `matrix`, of `height` by `width` floats, times the `width` vectors of `in`.
  static SIMD_INLINE void multiply(const float *matrix, int height, int width, const float *in, float *out) {
    for (int first = 0; first < height; first += kRows)
      simd::with_constant<kRows>(std::min(kRows, height - first), [&](auto size) SIMD_LAMBDA {
        constexpr int kCount = decltype(size)::value;
        Vec sums[kCount] = {};
        for (int j = 0; j < width; j++)
#pragma GCC unroll 4
          for (int i = 0; i < kCount; i++) sums[i] += matrix[(first + i) * width + j] * Ops::at(in + j * W);
#pragma GCC unroll 4
        for (int i = 0; i < kCount; i++) Ops::store(out + (first + i) * W, sums[i]);
      });
  }

  static SIMD_INLINE void run(const Task task) {
    const int ceps = task.num_ceps, bins = task.num_bins, dim = task.num_streams * ceps;
    simd::Scratch space;
    float *means = space.reserve(W * (4 * dim + 2 * ceps + 3 * bins)), *variances = means + W * dim;
    float *noisy_means = variances + W * dim, *noisy_variances = noisy_means + W * dim;
    float *difference = noisy_variances + W * dim, *column = difference + W * ceps;
    float *masking = column + W * ceps, *share = masking + W * bins, *scaled = share + W * bins;

    for (std::ptrdiff_t done = 0; done < task.num_rows; done += W) {
      const int count = std::min<int>(W, task.num_rows - done);
      for (int lane = 0; lane < W; lane++) {
        const std::ptrdiff_t row = task.rows[done + std::min(lane, count - 1)];
        for (int d = 0; d < dim; d++) {
          means[d * W + lane] = task.means[row * dim + d];
          variances[d * W + lane] = task.variances[row * dim + d];
        }
      }

      // How far the noise raises each bin, and the speech's share of its energy.
      for (int i = 0; i < ceps; i++)
        Ops::store(difference + i * W, task.noise_mean[i] - task.channel[i] - Ops::at(means + i * W));
      multiply(task.inverse, bins, ceps, difference, masking);
      for (int b = 0; b < bins; b++) {
        const Vec excess = Ops::at(masking + b * W), zero = {};
        Vec x = excess > zero ? -excess : excess;
        Ops::exponentiate(x);
        Ops::store(share + b * W, (excess > zero ? x : zero + 1.0f) / (x + 1.0f));
        x += 1.0f;
        Ops::take_log(x);
        Ops::store(masking + b * W, x + (excess > zero ? excess : zero));
      }
      std::fill_n(noisy_means, 2 * W * dim, 0.0f);
      multiply(task.matrix, ceps, bins, masking, noisy_means);
      for (int i = 0; i < ceps; i++)
        Ops::store(noisy_means + i * W, Ops::at(noisy_means + i * W) + Ops::at(means + i * W) + task.channel[i]);

      // The Jacobian by the speech is matrix * diag(share) * inverse. It is made and used a column at a time.
      for (int j = 0; j < ceps; j++) {
        for (int b = 0; b < bins; b++) Ops::store(scaled + b * W, Ops::at(share + b * W) * task.inverse[b * ceps + j]);
        multiply(task.matrix, ceps, bins, scaled, column);
        for (int stream = 0; stream < dim; stream += ceps) {
          const Vec mean = stream ? Ops::at(means + (stream + j) * W) : Vec{};  // the static means are done
          const Vec variance = Ops::at(variances + (stream + j) * W);
          const float noise_variance = task.noise_variances[stream + j];
          for (int i = 0; i < ceps; i++) {
            const Vec by_speech = Ops::at(column + i * W), by_noise = float(i == j) - by_speech;
            float *const to_mean = noisy_means + (stream + i) * W, *const to = noisy_variances + (stream + i) * W;
            Ops::store(to_mean, Ops::at(to_mean) + by_speech * mean);
            Ops::store(to, Ops::at(to) + by_speech * by_speech * variance + by_noise * by_noise * noise_variance);
          }
        }
      }

      for (int lane = 0; lane < count; lane++)
        for (int d = 0; d < dim; d++) {
          task.noisy_means[(done + lane) * dim + d] = noisy_means[d * W + lane];
          task.noisy_variances[(done + lane) * dim + d] = noisy_variances[d * W + lane];
        }
    }
  }
};

inline void compensate(const Task &task, int lanes) { simd::dispatch<Compensate>(task, lanes); }

}  // namespace compensation
