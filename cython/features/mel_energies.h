// From samples to the energies of mel bins. Each lane of a vector holds another frame, so the code is that for one.
#pragma once

#include <cmath>

#include "simd.h"

namespace mel {

struct Task {
  const float *samples;
  std::ptrdiff_t frames;
  int shift, length, fft_size;  // in samples; fft_size is even
  float dither, preemphasis;
  unsigned seed;
  bool remove_dc_offset, raw_energy, use_power;
  const float *window;  // (length,)
  const float *roots;   // (fft_size * 3 / 2, 2): exp(-2 pi i k / fft_size); the last third is for `spectrum`
  int bins;
  const float *weights;  // (bins, fft_size / 2)
  const int *spans;      // (bins, 2): where each bin's weights are not zero
  float *output;         // (frames, bins)
  float *energies;       // (frames,)
};

template <int W>
struct Energies {
  using Ops = simd::Ops<W>;
  using Vec = typename Ops::Vec;
  using Bits = typename Ops::Bits;
  using Words = typename Ops::Words;

  struct Complex {
    Vec re, im;

    SIMD_INLINE Complex operator+(const Complex &z) const { return {re + z.re, im + z.im}; }
    SIMD_INLINE Complex operator-(const Complex &z) const { return {re - z.re, im - z.im}; }
    SIMD_INLINE Complex times(const float *z) const { return {re * z[0] - im * z[1], re * z[1] + im * z[0]}; }
  };

  // Lanes past the last frame repeat it.
  static SIMD_INLINE void gather(const Task &task, std::ptrdiff_t first, Vec *x) {
    const float *starts[W];
    for (int lane = 0; lane < W; lane++)
      starts[lane] = task.samples + std::min(first + lane, task.frames - 1) * task.shift;
    int i = 0;
    for (; i + W <= task.length; i += W) {
      Vec rows[W];
      for (int lane = 0; lane < W; lane++) rows[lane] = Ops::at(starts[lane] + i);
      Ops::transpose(rows);
      for (int lane = 0; lane < W; lane++) x[i + lane] = rows[lane];
    }
    for (; i < task.length; i++)
      for (int lane = 0; lane < W; lane++) x[i][lane] = starts[lane][i];
  }

  static SIMD_INLINE void scramble(Words &bits) {
    bits = (bits ^ bits >> 16) * 0x85ebca6bu;
    bits = (bits ^ bits >> 13) * 0xc2b2ae35u;
    bits ^= bits >> 16;
  }

  // Adds white noise that is a hash of the seed, the frame and the sample. It is triangular, which is far cheaper than
  // Gaussian noise and has the same spectrum.
  static SIMD_INLINE void dither(const Task &task, std::ptrdiff_t first, Vec *x) {
    Words counter;
    for (int lane = 0; lane < W; lane++) counter[lane] = task.seed + unsigned(first + lane) * task.length * 0x9e3779b9u;
    const float scale = task.dither * std::sqrt(6.0f) / 65536;
    for (int i = 0; i < task.length; i++, counter += 0x9e3779b9u) {
      Words bits = counter;
      scramble(bits);
      x[i] += scale * __builtin_convertvector((Bits)(bits >> 16) - (Bits)(bits & 0xffff), Vec);
    }
  }

  static SIMD_INLINE void sum_squares(const Vec *x, int size, Vec &sum) {
    sum = Vec{};
    for (int i = 0; i < size; i++) sum += x[i] * x[i];
  }

  static SIMD_INLINE void taper(const Task &task, Vec *x, Vec &energy) {
    if (task.remove_dc_offset) {
      Vec mean = {};
      for (int i = 0; i < task.length; i++) mean += x[i];
      mean /= float(task.length);
      for (int i = 0; i < task.length; i++) x[i] -= mean;
    }
    if (task.raw_energy) sum_squares(x, task.length, energy);
    Vec previous = x[0];
    for (int i = 0; i < task.length; i++) {
      const Vec sample = x[i];
      x[i] = (sample - task.preemphasis * previous) * task.window[i];
      previous = sample;
    }
    if (!task.raw_energy) sum_squares(x, task.length, energy);
    for (int i = task.length; i < task.fft_size; i++) x[i] = Vec{};
  }

  // Stockham's FFT of fft_size / 2 points, with a stage for each prime factor. Leaves the result in x.
  static SIMD_INLINE void transform(const Task &task, Complex *&x, Complex *&y) {
    for (int size = task.fft_size / 2, stride = 1, radix = 2; size > 1; size /= radix, stride *= radix) {
      while (size % radix) radix++;
      const int rest = size / radix, apart = rest * stride;
      for (int p = 0; p < rest; p++) {
        const Complex *from = x + stride * p;
        Complex *to = y + stride * p * radix;
        if (radix == 2) {
          const float root[2] = {task.roots[4 * stride * p], task.roots[4 * stride * p + 1]};
          for (int q = 0; q < stride; q++) {
            const Complex a = from[q], b = from[q + apart];
            to[q] = a + b, to[q + stride] = (a - b).times(root);
          }
          continue;
        }
        for (int k = 0; k < radix; k++)
          for (int q = 0; q < stride; q++) {
            Complex sum = from[q];
            for (int j = 1; j < radix; j++)
              sum = sum + from[q + j * apart].times(task.roots + 4 * apart * (j * k % radix));
            to[q + k * stride] = sum.times(task.roots + 4 * stride * p * k);
          }
      }
      std::swap(x, y);
    }
  }

  // z is the FFT of the even samples plus i times the odd ones, from which that of the frame follows by symmetry.
  static SIMD_INLINE void spectrum(const Task &task, const Complex *z, Vec *power) {
    const int half = task.fft_size / 2;
    for (int k = 0; k < half; k++) {
      const Complex a = z[k], b = z[k ? half - k : 0];
      const Complex even = {a.re + b.re, a.im - b.im}, odd = {a.im + b.im, b.re - a.re};
      const Complex twice = even + odd.times(task.roots + 2 * (task.fft_size + k));
      power[k] = 0.25f * (twice.re * twice.re + twice.im * twice.im);
    }
    if (!task.use_power)
      for (int k = 0; k < half; k++)
        for (int lane = 0; lane < W; lane++) power[k][lane] = std::sqrt(power[k][lane]);
  }

  static SIMD_INLINE void run(const Task task) {
    simd::Scratch space;
    const int half = task.fft_size / 2;
    Complex *x = reinterpret_cast<Complex *>(space.reserve(2 * task.fft_size * W)), *y = x + half;
    for (std::ptrdiff_t first = 0; first < task.frames; first += W) {
      Vec *frame = reinterpret_cast<Vec *>(x), energy = {};
      gather(task, first, frame);
      if (task.dither) dither(task, first, frame);
      taper(task, frame, energy);
      transform(task, x, y);
      Vec *power = reinterpret_cast<Vec *>(y);
      spectrum(task, x, power);

      const int count = std::min<std::ptrdiff_t>(W, task.frames - first);
      for (int bin = 0; bin < task.bins; bin++) {
        const float *weights = task.weights + std::ptrdiff_t(bin) * half;
        Vec sum = {};
        for (int k = task.spans[2 * bin]; k < task.spans[2 * bin + 1]; k++) sum += weights[k] * power[k];
        for (int lane = 0; lane < count; lane++) task.output[(first + lane) * task.bins + bin] = sum[lane];
      }
      for (int lane = 0; lane < count; lane++) task.energies[first + lane] = energy[lane];
    }
  }
};

inline void energies(const Task &task, int lanes) { simd::dispatch<Energies>(task, lanes); }

}  // namespace mel
