// Forward-backward on the CPU: cuts sequences into windows, and sweeps those until they fit together.
//
// A long sequence becomes many windows, so that it fills the vector lanes and the threads, and so that a sweep's
// memory is bounded. A window needs alpha from the one before it and beta from the one after. Chains forget, so short
// probes on either side of each seam guess these well. The guesses are then checked, state by state, against what the
// neighbours really found, and a window whose guess was wrong is swept again. A chain that never forgets still comes
// out right, one window a round.
//
// Every sequence is first swept in the narrow range. One that underflow may have harmed is redone in the wide range.
#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>
#include <utility>

#include "kernels/cpu/cpu.hpp"
#include "kernels/cpu/windows.hpp"
#include "kernels/reference/sequence.hpp"

namespace amore::kernels {
namespace cpu {
namespace {

/// How sequences are cut. It depends on the shapes alone, never on the number of threads.
struct Cuts {
  explicit Cuts(const amore_chain& chain) {
    constexpr std::int64_t kEnoughWindows = 32;         // two vectors of sixteen lanes
    constexpr std::int64_t kVectorsInWindow = 1 << 18;  // 16 MB with AVX-512
    constexpr std::int64_t kWindowsInWave = 512;
    const std::int64_t steps = std::max<std::int64_t>(chain.steps - 1, 1);
    const std::int64_t batch = std::max<std::int64_t>(chain.batch, 1);
    const std::int64_t memory = round_up(40 + 6 * chain.counts, kSeamUnit);  // steps in which most chains forget

    const std::int64_t vectors_a_step = chain.modes * (4 + chain.counts / 8 + chain.modes);
    const std::int64_t longest = std::min(std::max<std::int64_t>(8 * memory, 1024), kVectorsInWindow / vectors_a_step);
    const std::int64_t fewest = divide_up(steps, longest);
    const std::int64_t filling_lanes = round_up(batch * fewest, kEnoughWindows) / batch;
    const std::int64_t pieces = std::max(fewest, std::min(filling_lanes, steps / (2 * memory)));

    window_steps = round_up(divide_up(steps, pieces), kSeamUnit);
    probe_steps = std::min(memory, window_steps);
    windows_each = divide_up(steps, window_steps);
    wave = std::clamp<std::int64_t>(kWindowsInWave / windows_each, 1, batch);
  }

  std::int64_t window_steps;
  std::int64_t probe_steps;
  std::int64_t windows_each;  ///< at most, in a sequence
  std::int64_t wave;          ///< sequences in work at one time
};

/// Between two windows: what each was given, and what the other one found.
struct Seam {
  double* alpha_given;
  double* alpha_found;
  double* beta_given;
  double* beta_found;
};

class Smoother {
 public:
  Smoother(Carver& carver, const amore_context& context, const amore_chain& chain, const amore_smoothed& out)
      : chain_(chain),
        out_(out),
        cuts_(chain),
        layout_(chain),
        plan_{chain, out, cuts_.window_steps},
        states_(chain.modes * chain.counts),
        most_windows_(cuts_.wave * cuts_.windows_each),
        most_seams_(most_windows_ - cuts_.wave),
        pool_(carver, context, divide_up(most_windows_, 2), sweep_bytes(plan_)),
        jobs_(carver.take<Job>(cuts_.wave)),
        windows_(carver.take<Window>(most_windows_)),
        probes_(carver.take<Window>(2 * most_seams_)),
        queue_(carver.take<Window*>(most_windows_ + most_seams_)),
        seams_(carver.take<double>(most_seams_ * 4 * states_)),
        flat_(carver.take<double>(states_)),
        sums_(carver.take<double>(most_windows_ * layout_.size)),
        totals_(carver.take<double>(layout_.size)) {}

  void run(Gradients gradients) {
    const auto* stay = static_cast<const float*>(chain_.stay);
    const bool stay_is_defined = std::none_of(stay, stay + states_, [](float value) { return std::isnan(value); });
    std::fill_n(totals_, layout_.size, 0.0);
    for (std::int64_t first = 0; first < chain_.batch; first += cuts_.wave) {
      const std::span<Job> jobs(jobs_, std::min(cuts_.wave, chain_.batch - first));
      for (std::int64_t slot = 0; slot < std::ssize(jobs); ++slot) jobs[slot] = make_job(first + slot, slot);
      if (stay_is_defined) solve(Range::kNarrow, jobs);
      for (Job& job : jobs) {
        if (!job.is_solved && (!stay_is_defined || reads_undefined(job))) {
          job.end(std::numeric_limits<double>::quiet_NaN());
        }
      }
      solve(Range::kWide, jobs);
      for (const Job& job : jobs) {
        collect(job);
        if (gradients == Gradients::kEach) flush_totals(job.sequence);
      }
    }
    if (gradients == Gradients::kSummed) flush_totals(0);
  }

 private:
  /// One sequence of the wave.
  struct Job {
    std::int64_t sequence;
    std::int64_t length;
    std::int64_t first_seam;
    std::span<Window> windows;
    bool is_solved = false;
    bool is_running = false;
    double log_likelihood = 0;

    void end(double result) {
      is_solved = true;
      is_running = false;
      log_likelihood = result;
    }
  };

  Seam seam_before(const Job& job, std::int64_t window) const {
    double* first = seams_ + (job.first_seam + window - 1) * 4 * states_;
    return {first, first + states_, first + 2 * states_, first + 3 * states_};
  }

  Job make_job(std::int64_t sequence, std::int64_t slot) const {
    const std::int64_t length = chain_.lengths != nullptr ? chain_.lengths[sequence] : chain_.steps;
    const std::int64_t count = length <= 1 ? length : divide_up(length - 1, cuts_.window_steps);
    const Job job = {.sequence = sequence,
                     .length = length,
                     .first_seam = slot * (cuts_.windows_each - 1),
                     .windows = {windows_ + slot * cuts_.windows_each, static_cast<std::size_t>(count)},
                     .is_solved = length == 0};
    for (std::int64_t w = 0; w < count; ++w) {
      const std::int64_t begin = 1 + w * cuts_.window_steps;
      job.windows[w] = {.sequence = sequence,
                        .begin = begin,
                        .steps = std::min(cuts_.window_steps, length - begin),
                        .sums = sums_ + (slot * cuts_.windows_each + w) * layout_.size};
      if (w == 0) continue;
      const Seam seam = seam_before(job, w);
      job.windows[w - 1].alpha_out = seam.alpha_found;
      job.windows[w - 1].beta_in = seam.beta_given;
      job.windows[w].alpha_in = seam.alpha_given;
      job.windows[w].beta_out = seam.beta_found;
    }
    return job;
  }

  /// A NaN or +inf.
  bool reads_undefined(const Job& job) const {
    int found = 0;
    const auto look = [&found](const void* array, std::int64_t first, std::int64_t count) {
      const float* values = static_cast<const float*>(array) + first;
      for (std::int64_t i = 0; i < count; ++i) found |= values[i] < std::numeric_limits<float>::infinity() ? 0 : 1;
    };
    const std::int64_t modes = chain_.modes, square = modes * modes, row = job.sequence * chain_.steps;
    look(chain_.log_initial, 0, modes);
    look(chain_.log_emission, row * modes, job.length * modes);
    if (chain_.transition_per_step != 0) {
      look(chain_.log_transition, (row + 1) * square, (job.length - 1) * square);
    } else if (job.length > 1) {
      look(chain_.log_transition, 0, square);
    }
    if (chain_.interrupt != nullptr) look(chain_.interrupt, row + 1, job.length - 1);
    return found != 0;
  }

  /// Solves the open jobs that this range can hold.
  void solve(Range range, std::span<Job> jobs) {
    std::fill_n(flat_, states_, range == Range::kNarrow ? 1.0 / states_ : -std::log(states_));
    for (Job& job : jobs) {
      job.is_running = !job.is_solved;
      if (job.is_running) queue_probes(job);
    }
    sweep_queue(range);
    for (Job& job : jobs) {
      if (!job.is_running || !goes_on(job, probes_of(job))) continue;
      for (Window& window : job.windows) queue_[queued_++] = &window;
    }
    for (int round = 0; queued_ > 0; ++round) {
      sweep_queue(range);
      for (Job& job : jobs) {
        if (job.is_running && goes_on(job, job.windows)) queue_misfits(range, job, round);
      }
    }
  }

  std::span<Window> probes_of(const Job& job) const {
    return {probes_ + 2 * job.first_seam, 2 * (job.windows.size() - 1)};
  }

  void queue_probes(const Job& job) {
    const std::span<Window> probes = probes_of(job);
    for (std::int64_t w = 1; w < std::ssize(job.windows); ++w) {
      const Window& after = job.windows[w];
      const Seam seam = seam_before(job, w);
      probes[2 * w - 2] = {.sequence = job.sequence,
                           .begin = after.begin - cuts_.probe_steps,
                           .steps = cuts_.probe_steps,
                           .alpha_in = flat_,
                           .alpha_out = seam.alpha_given};
      probes[2 * w - 1] = {.sequence = job.sequence,
                           .begin = after.begin,
                           .steps = std::min(cuts_.probe_steps, after.steps),
                           .alpha_in = flat_,
                           .beta_out = seam.beta_given};
    }
    for (Window& probe : probes) queue_[queued_++] = &probe;
  }

  void sweep_queue(Range range) {
    if (queued_ == 0) return;
    const std::span<Window*> queue(queue_, queued_);
    std::ranges::sort(queue,
                      [](const Window* a, const Window* b) { return std::tie(b->steps, a) < std::tie(a->steps, b); });
    sweep(range, plan_, queue, pool_);
    queued_ = 0;
  }

  /// Stops a job that has left the range or has proved impossible. A guess allows every state that the truth does, so
  /// a window that is impossible under a guess is truly so.
  static bool goes_on(Job& job, std::span<const Window> swept) {
    if (!std::ranges::all_of(swept, &Window::in_range)) {
      job.is_running = false;
    } else if (std::ranges::any_of(swept, [](const Window& window) { return std::isinf(window.log_likelihood); })) {
      job.end(reference::kImpossible);
    }
    return job.is_running;
  }

  bool fits(Range range, const double* given, const double* found) const {
    constexpr double kTolerance = 1e-5;
    constexpr double kNearFloor = 0x1p-85;  // too small to matter at any exposure that is in range
    return std::equal(given, given + states_, found, [range](double a, double b) {
      return a == b || std::abs(a - b) < (range == Range::kNarrow ? kTolerance * b + kNearFloor
                                                                  : kTolerance + 1e-14 * std::min(-a, -b));
    });
  }

  /// Passes on what neighbours found to the windows that were given something else. Without any, the job is done.
  void queue_misfits(Range range, Job& job, int round) {
    // Misfits that last mean a long memory. Then only those nearest to the settled ends are worth another sweep.
    constexpr int kFullRounds = 8;
    const std::int64_t count = std::ssize(job.windows);
    const std::int64_t most = round < kFullRounds ? count : 8;
    Window** const first = queue_ + queued_;
    const auto pass_on = [&](double* given, const double* found, Window& window) {
      if (fits(range, given, found)) return false;
      std::copy_n(found, states_, given);
      queue_[queued_++] = &window;
      return true;
    };
    for (std::int64_t w = 1, passed = 0; w < count && passed < most; ++w) {
      passed += pass_on(seam_before(job, w).alpha_given, seam_before(job, w).alpha_found, job.windows[w]);
    }
    for (std::int64_t w = count - 1, passed = 0; w > 0 && passed < most; --w) {
      passed += pass_on(seam_before(job, w).beta_given, seam_before(job, w).beta_found, job.windows[w - 1]);
    }
    std::sort(first, queue_ + queued_);
    queued_ = std::unique(first, queue_ + queued_) - queue_;
    if (queue_ + queued_ > first) return;
    job.end(0);
    for (const Window& window : job.windows) job.log_likelihood += window.log_likelihood;
  }

  /// Adds a job's sums to the totals, in a fixed order, and writes the rows that no window has.
  void collect(const Job& job) const {
    const int modes = chain_.modes;
    const std::int64_t first_row = job.sequence * chain_.steps;
    const std::int64_t written = std::isfinite(job.log_likelihood) ? job.length : 0;
    const auto clear = [&](void* array, int width, std::int64_t begin, std::int64_t end) {
      if (array != nullptr)
        std::fill_n(static_cast<float*>(array) + (first_row + begin) * width, (end - begin) * width, 0);
    };
    void* const grad_per_step = chain_.transition_per_step != 0 ? out_.grad_transition : nullptr;
    if (out_.log_likelihood != nullptr) out_.log_likelihood[job.sequence] = job.log_likelihood;
    clear(out_.posterior, modes, written, chain_.steps);
    clear(grad_per_step, modes * modes, written, chain_.steps);
    clear(out_.grad_interrupt, 1, chain_.interrupt != nullptr ? written : 0, chain_.steps);
    if (written == 0) return;

    clear(grad_per_step, modes * modes, 0, 1);
    clear(out_.grad_interrupt, 1, 0, 1);
    const double* first_posterior = job.windows[0].sums + layout_.initial;
    if (out_.posterior != nullptr)
      std::copy_n(first_posterior, modes, static_cast<float*>(out_.posterior) + first_row * modes);
    const auto add = [&](const Window& window, int begin, int end) {
      for (int i = begin; i < end; ++i) totals_[i] += window.sums[i];
    };
    add(job.windows[0], layout_.initial, layout_.transition);
    for (const Window& window : job.windows) {
      if (out_.grad_stay != nullptr) add(window, layout_.stay, layout_.initial);
      add(window, layout_.transition, layout_.size);
    }
  }

  /// Moves the totals into a row of each shared gradient.
  void flush_totals(std::int64_t row) const {
    const auto flush = [&](int begin, int end, void* array) {
      for (int i = begin; i < end; ++i) {
        const double total = std::clamp(std::exchange(totals_[i], 0), -AMORE_MAX_GRADIENT, AMORE_MAX_GRADIENT);
        reference::write(chain_.type, array, row * (end - begin) + i - begin, total);
      }
    };
    flush(layout_.stay, layout_.initial, out_.grad_stay);
    flush(layout_.initial, layout_.transition, out_.grad_initial);
    flush(layout_.transition, layout_.size, out_.grad_transition);
  }

  const amore_chain& chain_;
  const amore_smoothed& out_;
  Cuts cuts_;
  SumLayout layout_;
  SweepPlan plan_;
  int states_;
  std::int64_t most_windows_;
  std::int64_t most_seams_;
  ThreadPool pool_;
  Job* jobs_;
  Window* windows_;
  Window* probes_;
  Window** queue_;
  std::int64_t queued_ = 0;
  double* seams_;
  double* flat_;  ///< the seam that says nothing
  double* sums_;
  double* totals_;
};

}  // namespace
}  // namespace cpu

std::size_t Cpu::forward_backward_workspace(const amore_context& context, const amore_chain& chain) const {
  return measure<cpu::Smoother>(context, chain, amore_smoothed{});
}

amore_status Cpu::forward_backward(const amore_context& context, const amore_chain& chain, const amore_smoothed& out,
                                   Gradients gradients) const {
  Carver carver(context.workspace);
  cpu::Smoother(carver, context, chain, out).run(gradients);
  return AMORE_OK;
}

}  // namespace amore::kernels
