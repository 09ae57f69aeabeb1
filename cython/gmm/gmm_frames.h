// Scores one pdf at a time over a window of consecutive frames, as the search comes to need it.
#pragma once

#include "gmm_score.h"

namespace gmm {

class Frames {
 public:
  // `model` has the features and the Gaussians, with pdfs under their own numbers.
  Frames(const Task &model, int num_frames, int most_gaussians, int lanes)
      : task_(model), num_frames_(num_frames), lanes_(lanes) {
    columns_ = column_space_.reserve(model.dim * window());
    scores_ = score_space_.reserve((most_gaussians + 1) * window());
    task_.total = total_, task_.log_likelihoods = log_likelihoods_;
  }

  int window() const { return 2 * lanes_; }

  static const float *score(void *frames, int frame, int pdf) {
    Frames &self = *static_cast<Frames *>(frames);
    simd::dispatch<Kernel>(Request{&self, frame, pdf}, self.lanes_);
    return self.log_likelihoods_;
  }

 private:
  struct Request {
    Frames *frames;
    int frame, pdf;
  };

  template <int W>
  struct Kernel {
    static SIMD_INLINE void run(const Request request) {
      Frames &self = *request.frames;
      if (self.gathered_ != request.frame) {  // past the end, the last frame is repeated
        int frames[2 * W];
        for (int c = 0; c < 2 * W; c++) frames[c] = std::min(request.frame + c, self.num_frames_ - 1);
        for (int half = 0; half < 2 * W; half += W) Score<W>::gather(self.task_, frames + half, self.columns_ + half);
        self.gathered_ = request.frame;
      }
      Fetcher nothing_to_fetch{nullptr, nullptr};
      Score<W>::score_tile(self.task_, request.pdf, 0, self.columns_, nothing_to_fetch, self.scores_);
    }
  };

  Task task_;
  const int num_frames_, lanes_;
  int gathered_ = -1;  // the frame at which the window in `columns_` starts
  simd::Scratch column_space_, score_space_;
  float *columns_, *scores_;
  float total_[kPadding], log_likelihoods_[kPadding];
};

}  // namespace gmm
