"""Checks shapes, drops the GIL and calls the vector loop in mel_energies.h."""

import numpy as np


cdef extern from "mel_energies.h" nogil:
    cdef struct Task "mel::Task":
        const float *samples
        Py_ssize_t frames
        int shift, length, fft_size
        float dither, preemphasis
        unsigned seed
        bint remove_dc_offset, raw_energy, use_power
        const float *window
        const float *roots
        int bins
        const float *weights
        const int *spans
        float *output
        float *energies

    bint cpu_supports "simd::supports"(int lanes)
    void run "mel::energies"(const Task &task, int lanes) except +


def mel_energies(
    int lanes,
    const float[::1] samples,
    int shift,
    const float[::1] window,
    const float[:, ::1] roots,
    const float[:, ::1] weights,
    const int[:, ::1] spans,
    *,
    float dither,
    unsigned seed,
    float preemphasis,
    bint remove_dc_offset,
    bint raw_energy,
    bint use_power,
):
    """Cuts samples into as many frames as fit, and sums each frame's spectrum into mel bins. Releases the GIL.

    Args:
        lanes: The floats per vector, which chooses the instruction set.
        samples: (samples,), read.
        shift: The samples from one frame to the next.
        window: (length,), read. It multiplies each frame.
        roots: (fft_size * 3 / 2, 2), read. The real and imaginary parts of exp(-2 pi i k / fft_size). The last third
            is for the step that joins the FFTs of the even and the odd samples.
        weights: (bins, fft_size / 2), read.
        spans: (bins, 2), read. Where the weights of each bin that are not zero begin and end.
        dither, seed: The standard deviation of the noise that is added to each frame, and its seed.
        preemphasis: The share of the previous sample to subtract from each.
        remove_dc_offset: Whether to subtract each frame's mean.
        raw_energy: Whether a frame's energy is taken before pre-emphasis and the window.
        use_power: Whether the spectrum is of power, or else of magnitude.

    Returns:
        The energies of the bins, (frames, bins) float32, and those of the frames, (frames,) float32.

    Raises:
        ValueError: If the CPU lacks the instructions, or shapes disagree.
    """
    cdef Py_ssize_t length = window.shape[0], fft_size = 2 * weights.shape[1], bins = weights.shape[0], i
    if not (cpu_supports(lanes) and shift > 0 and 0 < length <= fft_size and 2 * roots.shape[0] == 3 * fft_size):
        raise ValueError("the window, the FFT and the weights do not agree in shape")
    if roots.shape[1] != 2 or spans.shape[0] != bins or spans.shape[1] != 2:
        raise ValueError("the roots or the spans have the wrong shape")
    for i in range(bins):
        if spans[i, 0] < 0 or spans[i, 1] > weights.shape[1]:
            raise ValueError("a span is out of range")
    cdef Py_ssize_t frames = 1 + (samples.shape[0] - length) // shift if samples.shape[0] >= length else 0
    cdef float[:, ::1] output = np.empty((frames, bins), np.float32)
    cdef float[::1] energies = np.empty(frames, np.float32)
    cdef Task task = Task(
        &samples[0], frames, shift, length, fft_size, dither, preemphasis, seed, remove_dc_offset, raw_energy,
        use_power, &window[0], &roots[0, 0], bins, &weights[0, 0], &spans[0, 0], &output[0, 0], &energies[0],
    )
    with nogil:
        run(task, lanes)
    return output.base, energies.base
