// The filter of amore_innovations, for a group of windows with one in each lane. flow-inl.hpp says what a back end
// defines for it. For each row and mode, with transition matrix Phi and sensitivities Z = dx / d coefficient:
//
//   (1) mix:       x, P from the beliefs of the modes that may have led here
//   (2) predict:   x <- flow(x),  P <- Phi P Phi' + Q |dt|,  Z <- Phi Z + d flow / d coefficient
//   (3) condition: for each cell, e = y - h(x),  S = H P H' + R,  K = P H' / S,  z = H Z + dh / d coefficient;
//                  x <- x + K e,  P <- P - K S K',  Z <- Z - K z
//   (4) score:     from d = sum e^2 / S and sum log S; the gradient gains w e z / S and the Hessian w z z' / S
//
// The smoother is Bryson and Frazier's, which inverts nothing. Going back, l <- l + H' (e / S - K' l) for each cell,
// l <- Phi' l for each step, and the smoothed state is x + P l.

/// Sums over all the windows that one filter has run, by lane.
struct Sums {
  Array gradient;       ///< [mode, column]
  Array grad_variance;  ///< [mode, state]
  Array gauss_newton;   ///< [column, column] in rows of `padded`, the upper triangle only.
  int padded;
};

template <int kStates>
class Filter {
 public:
  AMORE_HOST_DEVICE Filter(Memory& memory, const amore_innovation_call& call, const amore_innovations_out& out,
                           const Plan& plan)
      : call_(call),
        out_(out),
        plan_(plan),
        modes_(call.system.modes),
        columns_(out.gradient != nullptr || out.gauss_newton != nullptr ? call.free_summands : 0),
        padded_((columns_ + kTile - 1) / kTile * kTile),
        flow_(memory, call, plan, columns_),
        belief_(memory.take(modes_ * belief_size())),
        mixed_(memory.take(modes_ > 1 ? modes_ * belief_size() : 0)),
        predicted_(memory.take(modes_ * 2 * n())),
        density_(memory.take(modes_)),
        sensitivity_(memory.take(modes_ * columns_ * n())),
        cells_(memory.take(call.system.variables)),
        noise_(memory.take(n())),
        start_(memory.take(n())),
        coarse_(memory.take(n())),
        scratch_(memory.take(n() * n())),
        added_(memory.take(n())),
        added_slope_(memory.take(n() * n())),
        error_(memory.take(n())),
        variance_(memory.take(n())),
        records_(memory.take((out.smoothed != nullptr ? call.longest : 1) * record_size())),
        block_(memory.take((kBlockRows + n()) * padded_)),
        sums_{memory.take(modes_ * columns_), memory.take(modes_ * n()),
              memory.take(out.gauss_newton != nullptr ? padded_ * padded_ : 0), padded_} {}

  /// Sets the sums to zero.
  AMORE_LANES void clear() {
    flow_.prepare();
    for (int i = 0; i < modes_ * columns_; ++i) sums_.gradient[i] = all(0);
    for (int i = 0; i < modes_ * n(); ++i) sums_.grad_variance[i] = all(0);
    for (int i = 0; out_.gauss_newton != nullptr && i < padded_ * padded_; ++i) sums_.gauss_newton[i] = all(0);
    for (int i = 0; i < (kBlockRows + n()) * padded_; ++i) block_[i] = all(0);
    filled_ = 0;
  }

  AMORE_LANES const Sums& sums() {
    flush();
    return sums_;
  }

  /// Filters the windows from `first` on, as many as there are lanes.
  AMORE_LANES void run(std::int64_t first) {
    first_ = first;
    std::int64_t longest = 0;
    for (int i = 0; i < kLanes; ++i) {
      window_[i] = call_.window[first + i < call_.windows ? first + i : first];
      rows_[i] = first + i < call_.windows ? window_[i].rows : 0;
      longest = rows_[i] > longest ? rows_[i] : longest;
    }
    Real total = all(0);
    for (std::int64_t t = 0; t < longest; ++t) {
      load_row(t);
      if (t == 0) {
        start();
      } else {
        total += step();
      }
      write_state();
    }
    for (int i = 0; out_.log_likelihood != nullptr && i < kLanes; ++i) {
      if (rows_[i] > 0) out_.log_likelihood[first + i] = lane(total, i);
    }
    if (out_.smoothed != nullptr) smooth(longest);
  }

 private:
  static constexpr int kTile = 3;  // Of the Gauss-Newton matrix: 9 sums and 4 operands fill 16 registers.
  static constexpr int kBlockRows = 24;

  AMORE_HOST_DEVICE int n() const { return flow_.n(); }
  AMORE_HOST_DEVICE int belief_size() const { return AMORE_BELIEF_SIZE(n()); }
  AMORE_LANES Real& probability(int k) const { return belief_[k * belief_size()]; }
  AMORE_LANES Array mean(int k) const { return belief_ + k * belief_size() + 1; }
  AMORE_LANES Array covariance(int k) const { return mean(k) + n(); }

  // What the smoother keeps of a row. Without it there is one such record, which the filter uses as scratch.
  AMORE_HOST_DEVICE int record_size() const { return 4 * n() * n() + 2 * n() + 1; }
  AMORE_LANES Array transition() const { return record_; }
  AMORE_LANES Array gains() const { return record_ + n() * n(); }       ///< [cell, state]
  AMORE_LANES Array slopes() const { return record_ + 2 * n() * n(); }  ///< [cell, state]: H, less the identity.
  AMORE_LANES Array pulls() const { return record_ + 3 * n() * n(); }   ///< [cell]: e / S.
  AMORE_LANES Array kept_belief() const { return pulls() + n(); }       ///< With 0 for its probability at a start.

  // ---- Rows ---------------------------------------------------------------------------------------------------------

  /// A lane past its window's end stays at the last row, with no cells.
  AMORE_LANES std::int64_t offset(int i, std::int64_t t) const {
    const std::int64_t last = window_[i].rows - 1, within = t < last ? t : last;
    return call_.backwards != 0 ? last - within : within;
  }

  AMORE_LANES Real at_rows(const double* table, int width, int column, std::int64_t t) const {
    return by_lane([&](int i) AMORE_LAMBDA { return table[(window_[i].first + offset(i, t)) * width + column]; });
  }

  template <class T>
  AMORE_LANES Real at_places(const T* table, int width, int column, std::int64_t t) const {
    return by_lane([&](int i) AMORE_LAMBDA { return table[(window_[i].place + offset(i, t)) * width + column]; });
  }

  template <class T>
  AMORE_LANES void write(T* table, int width, int column, Real value) const {
    for (int i = 0; table != nullptr && i < kLanes; ++i) {
      if (t_ < rows_[i]) table[(window_[i].place + offset(i, t_)) * width + column] = static_cast<T>(lane(value, i));
    }
  }

  AMORE_LANES Mask seen(int m) const { return finite(cells_[m]); }

  AMORE_LANES void load_row(std::int64_t t) {
    const amore_system& system = call_.system;
    t_ = t;
    record_ = records_ + (out_.smoothed != nullptr ? t * record_size() : 0);
    const Mask inside = by_lane([&](int i) AMORE_LAMBDA { return static_cast<double>(rows_[i] - t); }) > 0;
    const Real time = at_rows(call_.time, 1, 0, t);
    dt_ = t > 0 ? time - time_ : all(0);
    time_ = time;
    count_ = all(0);
    for (int m = 0; m < n(); ++m) {
      cells_[m] = inside ? at_rows(call_.values, system.variables, m, t) : all(NAN);
      count_ += seen(m) ? all(1) : all(0);
      noise_[m] = all(system.measurement_variance[m]);
      if (call_.noise_gain != nullptr) noise_[m] *= at_rows(call_.noise_gain, n(), m, t);
    }
    for (int u = 0, inputs = system.variables - n(); u < inputs; ++u) {
      const Real to = at_rows(call_.values, system.variables, n() + u, t), from = t > 0 ? cells_[n() + u] : to;
      cells_[n() + u] = to;
      const Array c = flow_.curve() + 4 * u;
      c[0] = from;
      c[1] = system.between[u] == AMORE_BETWEEN_HOLD ? all(0) : to - from;
      c[2] = c[3] = all(0);
      if (system.between[u] != AMORE_BETWEEN_SMOOTH || call_.input_slopes == nullptr || t == 0) continue;
      const Real last = dt_ * at_rows(call_.input_slopes, inputs, u, t);
      c[1] = dt_ * at_rows(call_.input_slopes, inputs, u, t - 1);
      c[2] = 3 * (to - from) - 2 * c[1] - last;
      c[3] = c[1] + last - 2 * (to - from);
    }
  }

  /// Going back in time, a held input is that of the row ahead, except under Euler's rule.
  AMORE_LANES void hold_inputs_backwards(int substeps) const {
    for (int u = 0; u < call_.system.variables - n(); ++u) {
      if (call_.system.between[u] != AMORE_BETWEEN_HOLD) continue;
      flow_.curve()[4 * u] = at_rows(call_.values, call_.system.variables, n() + u, substeps == 0 ? t_ - 1 : t_);
    }
  }

  AMORE_LANES void write_state() const {
    for (int m = 0; out_.filtered != nullptr && m < n(); ++m) {
      Real sum = mean(0)[m];
      for (int k = 1; k < modes_; ++k) sum += probability(k) * (mean(k)[m] - mean(0)[m]);
      write(out_.filtered, n(), m, sum);
    }
    for (int j = 1; out_.smoothed != nullptr && j < belief_size(); ++j) kept_belief()[j] = belief_[j];
    for (int i = 0, size = modes_ * belief_size(); out_.belief != nullptr && i < kLanes; ++i) {
      for (int j = 0; t_ + 1 == rows_[i] && j < size; ++j) out_.belief[(first_ + i) * size + j] = lane(belief_[j], i);
    }
  }

  // ---- Starting -----------------------------------------------------------------------------------------------------

  AMORE_LANES Real of_windows(const double* table, int width, int column) const {
    return by_lane([&](int i) AMORE_LAMBDA { return table[(first_ + (rows_[i] > 0 ? i : 0)) * width + column]; });
  }

  AMORE_LANES void start() {
    for (int i = 0; i < modes_ * columns_ * n(); ++i) sensitivity_[i] = all(0);
    for (int k = 0; k < modes_; ++k) {
      write(out_.log_density, modes_, k, all(0));
      for (int m = 0; m < n(); ++m) {
        write(out_.innovation, modes_ * n(), k * n() + m, all(NAN));
        write(out_.variance, modes_ * n(), k * n() + m, all(NAN));
      }
    }
    if (call_.resume != nullptr) {
      for (int j = 0, size = modes_ * belief_size(); j < size; ++j) belief_[j] = of_windows(call_.resume, size, j);
      return;
    }
    for (int j = 0; j < modes_ * belief_size(); ++j) belief_[j] = all(0);
    for (int m = 0; m < n(); ++m) {
      predicted_[m] = call_.guess != nullptr ? of_windows(call_.guess, n(), m) : all(0);
      predicted_[n() + m] = all(call_.system.start_variance[m]);
    }
    restart(all(0) == 0, all(0));
  }

  /// In the lanes of `where`, starts from the row and from the prediction of each lane's `best` mode.
  AMORE_LANES void restart(Mask where, Real best) {
    const bool keeps = call_.rows_are_states != 0 && t_ > 0;
    for (int m = 0; m < n(); ++m) {
      start_[m] = predicted_[m];
      variance_[m] = keeps ? predicted_[n() + m] : all(call_.system.start_variance[m]);
      for (int k = 1; k < modes_; ++k) {
        start_[m] = best == k ? predicted_[2 * k * n() + m] : start_[m];
        if (keeps) variance_[m] = best == k ? predicted_[(2 * k + 1) * n() + m] : variance_[m];
      }
      error_[m] = all(0);
    }
    for (int k = 0; *plan_.feedthrough != 0 && k < modes_; ++k) {
      flow_.feedthrough(k, start_, cells_ + n(), added_, added_slope_);
      for (int m = 0; m < n(); ++m) error_[m] = best == k ? added_[m] : error_[m];
    }
    for (int k = 0; k < modes_; ++k) {
      probability(k) = keeps ? (best == k ? all(1) : all(0)) : where ? all(1.0 / modes_) : probability(k);
      for (int m = 0; m < n(); ++m) {
        mean(k)[m] = where ? (seen(m) ? cells_[m] - error_[m] : start_[m]) : mean(k)[m];
        for (int j = 0; j < n(); ++j) {
          const Real fresh = j != m ? all(0) : seen(m) ? noise_[m] : variance_[m];
          covariance(k)[m * n() + j] = where ? fresh : covariance(k)[m * n() + j];
        }
      }
    }
    for (int i = 0; i < modes_ * columns_ * n(); ++i) sensitivity_[i] = where ? all(0) : sensitivity_[i];
  }

  // ---- One step -----------------------------------------------------------------------------------------------------

  /// Returns the row's log-likelihood.
  AMORE_LANES Real step() {
    if (modes_ > 1 && call_.rows_are_states == 0) mix();
    const Mask scored = count_ > 0 && dt_ != 0;
    Real nearest = all(INFINITY), best = all(0), top = all(-INFINITY);
    for (int k = 0; k < modes_; ++k) {
      const Real distance = condition(k, predict(k));
      nearest = distance < nearest ? distance : nearest;
      const Real rank = scored ? density_[k] : probability(k);
      best = rank > top ? all(k) : best;
      top = rank > top ? rank : top;
    }
    Real log_likelihood = density_[0];
    if (modes_ > 1 && (call_.rows_are_states == 0 || out_.log_likelihood != nullptr)) {
      top = scored ? top : all(0);
      Real total = all(0);
      for (int k = 0; k < modes_; ++k) {
        const Real prior = call_.rows_are_states != 0 ? all(1.0 / modes_) : probability(k);
        total += probability(k) = prior * exp_of(density_[k] - top) + 1e-100;
      }
      for (int k = 0; k < modes_; ++k) probability(k) /= total;
      if (out_.log_likelihood != nullptr) log_likelihood = scored ? top + log_of(total) : all(0);
    }
    const Mask lost = !(nearest < (call_.rows_are_states != 0 ? -1 : call_.gate > 0 ? call_.gate : INFINITY));
    if (any(lost)) restart(lost, best);
    kept_belief()[0] = lost ? all(0) : all(1);
    return log_likelihood;
  }

  /// (1). It leaves each mode's prior probability in its belief.
  AMORE_LANES void mix() const {
    const int size = belief_size();
    const auto share = [&](int j, int k) AMORE_LAMBDA {
      const double leaving = call_.system.leaving[j];
      return probability(j) * (j == k ? 1 - leaving : leaving / (modes_ - 1));
    };
    for (int k = 0; k < modes_; ++k) {
      const Array to = mixed_ + k * size, x = to + 1, p = x + n();
      Real prior = all(1e-300);
      for (int j = 0; j < modes_; ++j) prior += density_[j] = share(j, k);
      const Real scale = 1 / prior;
      for (int j = 0; j < modes_; ++j) density_[j] *= scale;
      to[0] = prior;
      for (int m = 0; m < n(); ++m) {
        x[m] = mean(k)[m];
        for (int j = 0; j < modes_; ++j) x[m] += density_[j] * (mean(j)[m] - mean(k)[m]);
      }
      for (int a = 0; a < n(); ++a) {
        for (int b = 0; b <= a; ++b) {
          Real sum = all(0);
          for (int j = 0; j < modes_; ++j) {
            sum += density_[j] * (covariance(j)[a * n() + b] + (mean(j)[a] - x[a]) * (mean(j)[b] - x[b]));
          }
          p[a * n() + b] = p[b * n() + a] = sum;
        }
      }
      for (int i = 0; i < columns_ * n(); ++i) sensitivity_[k * columns_ * n() + i] *= density_[k];
    }
    for (int i = 0; i < modes_ * size; ++i) belief_[i] = mixed_[i];
  }

  /// (2). Returns where the prediction is finite.
  AMORE_LANES Mask predict(int k) const {
    const Array x = mean(k), p = covariance(k), phi = transition(), z = sensitivity_ + k * columns_ * n();
    const int substeps = call_.system.substeps[k];
    if (call_.backwards != 0) hold_inputs_backwards(substeps);
    for (int m = 0; m < n(); ++m) start_[m] = x[m];
    if (call_.trajectory != nullptr) {
      Real check = all(0);
      for (int m = 0; m < n(); ++m) check += x[m] = at_places(call_.trajectory, n(), m, t_ - 1);
      for (int m = 0; m < n(); ++m) {
        x[m] = finite(check) ? x[m] : start_[m];
        error_[m] = start_[m] - x[m];
      }
    }
    const bool tangent = call_.rows_are_states == 0 || columns_ > 0;
    const int stride = call_.tangent_stride > 1 ? call_.tangent_stride : 1, coarse = (substeps + stride - 1) / stride;
    if (tangent) {
      for (int m = 0; m < n(); ++m) coarse_[m] = x[m];
      flow_.advance(k, coarse, dt_, coarse == substeps ? x : coarse_, phi, z);
    }
    if (!tangent || coarse != substeps) flow_.advance(k, substeps, dt_, x);
    for (int i = 0; call_.trajectory != nullptr && i < n(); ++i) {
      for (int j = 0; j < n(); ++j) x[i] += phi[i * n() + j] * error_[j];
    }
    if (call_.rows_are_states == 0) propagate(phi, p);
    Real check = all(0);
    for (int m = 0; m < n(); ++m) {
      p[m * n() + m] += call_.system.process_variance[k * n() + m] * abs_of(dt_);
      check += x[m] + p[m * n() + m];
    }
    const Mask valid = finite(check);
    if (any(!valid)) {
      for (int m = 0; m < n(); ++m) {
        x[m] = valid ? x[m] : start_[m];
        for (int j = 0; j < n(); ++j) {
          p[m * n() + j] = valid ? p[m * n() + j] : all(j == m ? call_.system.start_variance[m] : 0);
        }
      }
      for (int i = 0; i < columns_ * n(); ++i) z[i] = valid ? z[i] : all(0);
    }
    for (int m = 0; m < n(); ++m) {
      predicted_[2 * k * n() + m] = x[m];
      predicted_[(2 * k + 1) * n() + m] = p[m * n() + m];
    }
    return valid;
  }

  /// p <- phi p phi'
  AMORE_LANES void propagate(Array phi, Array p) const {
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) {
        Real sum = phi[i * n()] * p[j];
        for (int l = 1; l < n(); ++l) sum += phi[i * n() + l] * p[l * n() + j];
        scratch_[i * n() + j] = sum;
      }
    }
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j <= i; ++j) {
        Real sum = scratch_[i * n()] * phi[j * n()];
        for (int l = 1; l < n(); ++l) sum += scratch_[i * n() + l] * phi[j * n() + l];
        p[i * n() + j] = p[j * n() + i] = sum;
      }
    }
  }

  /// (3) and (4). Returns the squared distance.
  AMORE_LANES Real condition(int k, Mask valid) {
    const bool through = *plan_.feedthrough != 0;
    if (through) flow_.feedthrough(k, mean(k), cells_ + n(), added_, added_slope_);
    Real distance = valid ? all(0) : all(INFINITY), log_volume = all(0), volume = all(1);
    for (int m = 0; m < n(); ++m) {
      if (any(seen(m))) {
        take_cell(k, m, through);
      } else {
        error_[m] = pulls()[m] = all(0);
        variance_[m] = all(1);
        for (int j = 0; j < n(); ++j) gains()[m * n() + j] = slopes()[m * n() + j] = all(0);
        for (int c = 0; c < columns_; ++c) block_[(filled_ + m) * padded_ + c] = all(0);
      }
      distance += error_[m] * pulls()[m];
      volume *= variance_[m];
      if (m % 3 == 2 || m + 1 == n()) {  // One logarithm serves as many variances as cannot overflow together.
        log_volume += log_of(min_of(max_of(volume, 1e-300), 1e300));
        volume = all(1);
      }
      write(out_.innovation, modes_ * n(), k * n() + m, seen(m) ? (valid ? error_[m] : all(INFINITY)) : all(NAN));
      write(out_.variance, modes_ * n(), k * n() + m, seen(m) ? variance_[m] : all(NAN));
    }
    const Mask scored = count_ > 0 && dt_ != 0;
    Real robust = all(1);
    const Real density = log_density(min_of(distance, kFarthest), log_volume, valid, robust);
    write(out_.log_density, modes_, k, density_[k] = scored ? density : all(0));
    if (columns_ > 0 || out_.grad_process_variance != nullptr) {
      const Real weight = call_.weight != nullptr ? at_places(call_.weight, modes_, k, t_) : all(1);
      add_derivatives(k, scored && finite(distance) && robust > 0 ? weight : all(0), robust);
    }
    return distance;
  }

  /// Leaves e and S, which are 0 and 1 in a lane with no cell, and z in the block's next row but m.
  AMORE_LANES void take_cell(int k, int m, bool through) const {
    const Array x = mean(k), p = covariance(k), gain = gains() + m * n(), h = slopes() + m * n(), ph = coarse_;
    const Mask has = seen(m);
    const bool updates = call_.rows_are_states == 0;
    Real error = cells_[m] - x[m];
    for (int i = 0; i < n(); ++i) ph[i] = p[m * n() + i];
    Real variance = ph[m];
    if (through) {
      error -= added_[m];
      for (int j = 0; j < n(); ++j) {
        h[j] = added_slope_[m * n() + j];
        error -= h[j] * (x[j] - predicted_[2 * k * n() + j]);
        for (int i = 0; updates && i < n(); ++i) ph[i] += p[j * n() + i] * h[j];
      }
      variance = ph[m];
      for (int j = 0; updates && j < n(); ++j) variance += h[j] * ph[j];
    }
    error_[m] = error = has ? error : all(0);
    variance_[m] = variance = has ? max_of(variance, 0) + noise_[m] : all(1);
    const Real precision = 1 / variance;
    pulls()[m] = error * precision;
    for (int i = 0; i < n(); ++i) gain[i] = has && all(updates ? 1 : 0) > 0 ? ph[i] * precision : all(0);
    for (int c = 0; c < columns_; ++c) {
      const Array own = sensitivity_ + (k * columns_ + c) * n();
      Real z = own[m];
      if (through) {
        for (int j = 0; j < n(); ++j) z += h[j] * own[j];
        if (call_.system.summand[c].equation == n() + m) z += flow_.value(c);
      }
      for (int i = 0; i < n(); ++i) own[i] -= gain[i] * z;
      block_[(filled_ + m) * padded_ + c] = z;
    }
    if (!updates) return;
    // Where a precise cell meets a vague belief the difference below is all rounding, which must not make it negative.
    constexpr double kRounding = 1 + 1e-15;
    for (int i = 0; i < n(); ++i) {
      x[i] += gain[i] * error;
      for (int j = 0; j < i; ++j) p[i * n() + j] = p[j * n() + i] = p[i * n() + j] - gain[i] * ph[j];
      p[i * n() + i] = has ? p[i * n() + i] * kRounding - gain[i] * ph[i] : p[i * n() + i];
    }
    // The same values for row m, without that cancellation.
    for (int i = 0; !through && i < n(); ++i) {
      p[m * n() + i] = p[i * n() + m] = has ? gain[i] * noise_[m] : p[m * n() + i];
    }
  }

  AMORE_LANES Real by_count(const double* table) const {
    Real value = all(table[n()]);
    for (int m = 0; m < n(); ++m) value = count_ == m ? all(table[m]) : value;
    return value;
  }

  /// Sets `robust` to -2 d log p / d distance.
  AMORE_LANES Real log_density(Real distance, Real log_volume, Mask valid, Real& robust) const {
    const double nu = call_.degrees_of_freedom, gate = call_.gate;
    const Real peak = by_count(plan_.core_constant) - log_volume * 0.5;
    if (nu <= 0) {
      if (gate > 0 && any(distance > gate)) {
        const Real share = gate / max_of(distance, gate);
        robust = share * share;
        distance = distance > gate ? gate * (2 - share) : distance;
      }
      return max_of(peak - distance * 0.5, kLowest);
    }
    const Real core = peak - (nu + count_) * 0.5 * log_of(1 + distance * (1 / nu));
    if (columns_ > 0 || out_.grad_process_variance != nullptr) robust = (nu + count_) / (nu + distance);
    if (call_.outlier_variance == nullptr || !any(distance > nu)) return core;
    Real size = valid ? all(1e-300) : all(kFarthest), tail = by_count(plan_.tail_constant);
    for (int m = 0; m < n(); ++m) {
      size += seen(m) ? (error_[m] * error_[m] + variance_[m]) * (1 / call_.outlier_variance[m]) : all(0);
      tail -= seen(m) ? all(plan_.log_outlier_variance[m] / 2) : all(0);
    }
    tail -= count_ * 0.5 * log_of(min_of(size, kFarthest));
    const Mask outlier = distance > nu && tail > core;
    robust = outlier ? all(0) : robust;
    return outlier ? tail : core;
  }

  AMORE_LANES void add_derivatives(int k, Real weight, Real robust) {
    const Array rows = block_ + filled_ * padded_;
    Real check = all(0);
    for (int i = 0; i < n() * padded_; ++i) check += rows[i];
    if (any(!finite(check))) {
      weight = finite(check) ? weight : all(0);
      const Array z = sensitivity_ + k * columns_ * n();
      for (int i = 0; i < columns_ * n(); ++i) z[i] = finite(check) ? z[i] : all(0);
      for (int i = 0; i < n() * padded_; ++i) rows[i] = finite(check) ? rows[i] : all(0);
    }
    int kept = 0;
    for (int m = 0; m < n(); ++m) {
      const Mask counts = seen(m) && weight > 0;
      if (!any(counts)) continue;
      const Real pull = counts ? weight * robust * pulls()[m] : all(0);
      if (out_.grad_process_variance != nullptr) {
        sums_.grad_variance[k * n() + m] +=
            counts ? abs_of(dt_) * 0.5 * (pull * pulls()[m] - weight / variance_[m]) : all(0);
      }
      const Real scale = counts && all(columns_) > 0 ? sqrt_of(weight * robust / variance_[m]) : all(0);
      for (int c = 0; c < columns_; ++c) {
        const Real z = rows[m * padded_ + c];
        sums_.gradient[k * columns_ + c] += pull * z;
        rows[kept * padded_ + c] = scale * z;
      }
      ++kept;
    }
    if (out_.gauss_newton != nullptr && (filled_ += kept) >= kBlockRows) flush();
  }

  /// Adds the block's rows to the Gauss-Newton matrix, a tile at a time.
  AMORE_LANES void flush() {
    for (int i = 0; filled_ > 0 && i < padded_; i += kTile) {
      for (int j = i; j < padded_; j += kTile) {
        Real sum[kTile * kTile] = {};
        for (int r = 0; r < filled_; ++r) {
          const Array row = block_ + r * padded_;
          for (int e = 0; e < kTile * kTile; ++e) sum[e] += row[i + e / kTile] * row[j + e % kTile];
        }
        for (int e = 0; e < kTile * kTile; ++e) sums_.gauss_newton[(i + e / kTile) * padded_ + j + e % kTile] += sum[e];
      }
    }
    filled_ = 0;
  }

  AMORE_LANES void smooth(std::int64_t longest) {
    const Array pull = error_, later = variance_;
    const bool through = *plan_.feedthrough != 0;
    for (int m = 0; m < n(); ++m) pull[m] = all(0);
    for (t_ = longest - 1; t_ >= 0; --t_) {
      record_ = records_ + t_ * record_size();
      const Array x = kept_belief() + 1, p = x + n();
      for (int m = 0; m < n(); ++m) {
        Real sum = x[m];
        for (int j = 0; j < n(); ++j) sum += p[m * n() + j] * pull[j];
        write(out_.smoothed, n(), m, sum);
      }
      if (t_ == 0) break;
      for (int m = n() - 1; m >= 0; --m) {
        Real surprise = pulls()[m];
        for (int j = 0; j < n(); ++j) surprise -= gains()[m * n() + j] * pull[j];
        pull[m] += surprise;
        for (int j = 0; through && j < n(); ++j) pull[j] += slopes()[m * n() + j] * surprise;
      }
      for (int m = 0; m < n(); ++m) later[m] = pull[m];
      for (int j = 0; j < n(); ++j) {
        Real sum = all(0);
        for (int i = 0; i < n(); ++i) sum += transition()[i * n() + j] * later[i];
        pull[j] = kept_belief()[0] > 0 ? sum : all(0);
      }
    }
  }

  const amore_innovation_call& call_;
  const amore_innovations_out& out_;
  const Plan& plan_;
  int modes_;
  int columns_;  ///< The coefficients that get derivatives,
  int padded_;   ///< rounded up to whole tiles.
  Flow<kStates> flow_;
  Array belief_, mixed_;  ///< [mode, belief]
  Array predicted_;       ///< [mode, 2, state]: the mean and the variances before the row.
  Array density_;         ///< [mode]
  Array sensitivity_;     ///< [mode, column, state]
  Array cells_;           ///< [variable]
  Array noise_, start_, coarse_, scratch_, added_, added_slope_, error_, variance_;
  Array records_, record_{};
  Array block_;  ///< [row, padded]: rows of the whitened Jacobian that wait for flush().
  Sums sums_;
  int filled_ = 0;
  std::int64_t first_ = 0, t_ = 0;
  amore_window window_[kLanes]{};
  std::int64_t rows_[kLanes]{};  ///< 0 in a lane with no window.
  Real time_{}, dt_{}, count_{};
};
