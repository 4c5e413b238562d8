// The filter of amore_innovations, for a group of windows with one in each lane. numbers-inl.hpp says what a back end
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

template <int kStates>
class Filter {
 public:
  AMORE_HOST_DEVICE Filter(Memory& memory, const amore_innovation_call& call, const amore_innovations_out& out,
                           const Plan& plan)
      : call_(call),
        out_(out),
        plan_(plan),
        modes_(call.system.modes),
        sums_(memory, call.system, out, plan),  // First in memory, where a back end may look for them.
        flow_(memory, call.system, plan),
        rows_(memory, call),
        belief_(memory.take(modes_ * belief_size())),
        spare_beliefs_(memory.take(modes_ > 1 ? modes_ * belief_size() : 0)),
        predicted_(memory.take(modes_ * 2 * n())),
        density_(memory.take(modes_)),
        sensitivity_(memory.take(modes_ * columns() * n())),
        cell_(memory.take(3 * n())),
        scratch_(memory.take(n() * n() + 3 * n())),
        record_(memory.take((out.smoothed != nullptr ? call.longest : 1) * record_size())) {}

  /// Comes before the first run(), and sets the sums to zero.
  AMORE_LANES void clear() {
    flow_.prepare();
    sums_.clear();
  }

  /// Up to date after its flush().
  AMORE_HOST_DEVICE Sums& sums() { return sums_; }

  /// Filters the windows from `first` on, as many as there are lanes.
  AMORE_LANES void run(std::int64_t first) {
    const std::int64_t longest = rows_.open(first);
    Real total[1] = {};
    for (std::int64_t t = 0; t < longest; ++t) {
      if (t > 0) go_on();
      rows_.load(t == 0);
      const Outcome outcome = t == 0 ? start() : step();
      if (any(outcome.restarts)) restart(outcome.restarts, outcome.best, t > 0 && call_.rows_are_states != 0);
      total[0] += outcome.log_likelihood;
      if (out_.log_likelihood != nullptr) rows_.write_at_end(out_.log_likelihood, 1, total);
      write_state(outcome.restarts);
    }
    if (out_.smoothed != nullptr) smooth(longest);
  }

 private:
  /// Of a row.
  struct Outcome {
    Real log_likelihood;
    Real best;  ///< The mode.
    Mask restarts;
  };

  /// Of one mode's step.
  struct Prediction {
    Mask valid;             ///< Whether it is finite.
    Real sensitivity_size;  ///< The sum of the squares of Z.
  };

  AMORE_HOST_DEVICE int n() const { return flow_.n(); }
  AMORE_HOST_DEVICE int columns() const { return plan_.columns; }
  AMORE_HOST_DEVICE int belief_size() const { return AMORE_BELIEF_SIZE(n()); }
  AMORE_LANES Real& probability(int k) const { return belief_[k * belief_size()]; }
  AMORE_LANES Array mean(int k) const { return belief_ + (k * belief_size() + 1); }
  AMORE_LANES Array covariance(int k) const { return mean(k) + n(); }
  AMORE_LANES Array predicted(int k) const { return predicted_ + 2 * k * n(); }  ///< The mean, then the variances.
  AMORE_LANES Array sensitivity(int k) const { return sensitivity_ + k * columns() * n(); }  ///< [column, state]

  // Of each cell, for the mode in hand. Without a cell, e is 0 and S is 1.
  AMORE_LANES Array errors() const { return cell_; }
  AMORE_LANES Array variances() const { return cell_ + n(); }
  AMORE_LANES Array added() const { return cell_ + 2 * n(); }  ///< g

  // What the smoother keeps of a row. Without it there is one such record, which the filter uses as scratch.
  AMORE_HOST_DEVICE int record_size() const { return 4 * n() * n() + 2 * n() + 1; }
  AMORE_LANES Array transition() const { return record_; }
  AMORE_LANES Array gains() const { return record_ + n() * n(); }       ///< [cell, state]
  AMORE_LANES Array slopes() const { return record_ + 2 * n() * n(); }  ///< [cell, state]: H, less the identity.
  AMORE_LANES Array pulls() const { return record_ + 3 * n() * n(); }   ///< [cell]: e / S.
  AMORE_LANES Array kept_belief() const { return pulls() + n(); }       ///< With 0 for its probability at a start.

  AMORE_LANES void go_on() {
    rows_.go_on();
    if (out_.smoothed != nullptr) record_ = record_ + record_size();
  }

  AMORE_LANES void write_state(Mask started) const {
    for (int m = 0; out_.filtered != nullptr && m < n(); ++m) {
      Real sum = mean(0)[m];
      for (int k = 1; k < modes_; ++k) sum += probability(k) * (mean(k)[m] - mean(0)[m]);
      rows_.write(out_.filtered, n(), m, sum);
    }
    if (out_.belief != nullptr) rows_.write_at_end(out_.belief, modes_ * belief_size(), belief_);
    if (out_.smoothed == nullptr) return;
    kept_belief()[0] = started ? all(0) : all(1);
    for (int j = 1; j < belief_size(); ++j) kept_belief()[j] = belief_[j];
  }

  // ---- Starting -----------------------------------------------------------------------------------------------------

  AMORE_LANES Outcome start() const {
    for (int i = 0; i < modes_ * columns() * n(); ++i) sensitivity_[i] = all(0);
    for (int k = 0; out_.log_density != nullptr && k < modes_; ++k) rows_.write(out_.log_density, modes_, k, all(0));
    for (int i = 0; i < modes_ * n(); ++i) {
      if (out_.innovation != nullptr) rows_.write(out_.innovation, modes_ * n(), i, all(NAN));
      if (out_.variance != nullptr) rows_.write(out_.variance, modes_ * n(), i, all(NAN));
    }
    const bool resumes = call_.resume != nullptr;
    for (int j = 0, size = modes_ * belief_size(); j < size; ++j) {
      belief_[j] = resumes ? rows_.of_windows(call_.resume, size, j) : all(0);
    }
    for (int m = 0; m < n(); ++m) {
      const Real guess = call_.guess != nullptr ? rows_.of_windows(call_.guess, n(), m) : all(0);
      for (int k = 0; k < modes_; ++k) predicted(k)[m] = guess;
    }
    return {all(0), all(0), all(resumes ? 0 : 1) > 0};
  }

  /// In the lanes of `where`, starts from the row and from the prediction of each lane's `best` mode. If it `follows`
  /// that mode, as it does in every lane when rows are states, it takes its variances too, and makes it certain.
  AMORE_LANES void restart(Mask where, Real best, bool follows) const {
    const Array guess = scratch_, offset = errors();
    for (int m = 0; m < n(); ++m) {
      Real x = predicted(0)[m], variance = follows ? predicted(0)[n() + m] : all(call_.system.start_variance[m]);
      for (int k = 1; k < modes_; ++k) {
        x = best == k ? predicted(k)[m] : x;
        if (follows) variance = best == k ? predicted(k)[n() + m] : variance;
      }
      if (!follows) {
        const Real first = call_.guess != nullptr ? rows_.of_windows(call_.guess, n(), m) : all(0);
        x = (x - first) * (x - first) > 100 * call_.system.start_variance[m] ? first : x;
      }
      guess[m] = x;
      variances()[m] = rows_.seen(m) ? rows_.noise(m) : variance;
      offset[m] = all(0);
    }
    for (int k = 0; flow_.observes() && k < modes_; ++k) {
      if (!any(best == k)) continue;
      flow_.template observe<false>(k, guess, rows_.inputs(), added(), Array{});
      for (int m = 0; m < n(); ++m) offset[m] = best == k && is_finite(added()[m]) ? added()[m] : offset[m];
    }
    const Real even = all(1.0 / modes_);
    for (int k = 0; k < modes_; ++k) {
      const Array x = mean(k), p = covariance(k);
      probability(k) = follows ? (best == k ? all(1) : all(0)) : where ? even : probability(k);
      for (int m = 0; m < n(); ++m) {
        x[m] = where ? (rows_.seen(m) ? rows_.cell(m) - offset[m] : guess[m]) : x[m];
        for (int j = 0; j < n(); ++j) p[m * n() + j] = where ? (j == m ? variances()[m] : all(0)) : p[m * n() + j];
      }
    }
    for (int i = 0; i < modes_ * columns() * n(); ++i) sensitivity_[i] = where ? all(0) : sensitivity_[i];
  }

  // ---- One step -----------------------------------------------------------------------------------------------------

  AMORE_LANES Outcome step() {
    const bool mixes = modes_ > 1 && call_.rows_are_states == 0;
    if (mixes) mix();
    const Mask scored = rows_.scored();
    Real nearest = all(INFINITY), best = all(0), top = all(-INFINITY);
    for (int k = 0; k < modes_; ++k) {
      const Real distance = condition(k, predict(k));
      nearest = distance < nearest ? distance : nearest;
      const Real rank = scored ? density_[k] : probability(k);
      best = rank > top ? all(k) : best;
      top = rank > top ? rank : top;
    }
    Real log_likelihood = density_[0];
    if (mixes || (modes_ > 1 && out_.log_likelihood != nullptr)) {
      top = scored ? top : all(0);
      Real total = all(0);
      for (int k = 0; k < modes_; ++k) {
        total += probability(k) = (mixes ? probability(k) : all(1.0 / modes_)) * exp_of(density_[k] - top);
      }
      const Real scale = 1 / (total + modes_ * kLeastProbability);
      for (int k = 0; k < modes_; ++k) probability(k) = (probability(k) + kLeastProbability) * scale;
      if (out_.log_likelihood != nullptr) log_likelihood = scored ? top + log_of(max_of(total, 1 / kFarthest)) : all(0);
    }
    const double limit = call_.rows_are_states != 0 ? -INFINITY : call_.gate > 0 ? call_.gate : INFINITY;
    return {log_likelihood, best, !(nearest < limit)};
  }

  /// (1). It leaves each mode's prior probability in its belief.
  AMORE_LANES void mix() {
    const Array from = belief_, shares = density_;
    const int size = belief_size();
    const double to_each = 1.0 / (modes_ - 1);
    belief_ = spare_beliefs_;
    spare_beliefs_ = from;
    for (int k = 0; k < modes_; ++k) {
      Real prior = all(0);
      for (int j = 0; j < modes_; ++j) {
        // The least share of its own lets a mode that nothing leads into keep its belief.
        const double leaving = call_.system.leaving[j];
        prior += shares[j] = j == k ? from[j * size] * (1 - leaving) + 1e-300 : from[j * size] * (leaving * to_each);
      }
      probability(k) = prior;
      const Real scale = 1 / prior;
      // Means are taken from the mode's own, so that beliefs that agree mix without rounding.
      const Array own = from + k * size + 1, p = covariance(k);
      Local<kStates> shift(scratch_), apart(scratch_ + n());
      Local<kStates * kStates> sum(p);
      for (int a = 0; a < n(); ++a) shift[a] = all(0);
      for (int j = 0; j < modes_; ++j) {
        const Real share = shares[j] *= scale;
        for (int a = 0; a < n(); ++a) shift[a] += share * (from[j * size + 1 + a] - own[a]);
      }
      for (int a = 0; a < n() * n(); ++a) sum[a] = all(0);
      for (int j = 0; j < modes_; ++j) {
        const Array x = from + j * size + 1, spread = x + n();
        for (int a = 0; a < n(); ++a) {
          apart[a] = x[a] - own[a] - shift[a];
          for (int b = 0; b <= a; ++b) sum[a * n() + b] += shares[j] * (spread[a * n() + b] + apart[a] * apart[b]);
        }
      }
      for (int a = 0; a < n(); ++a) {
        mean(k)[a] = own[a] + shift[a];
        for (int b = 0; b <= a; ++b) p[a * n() + b] = p[b * n() + a] = sum[a * n() + b];
      }
      for (int i = 0; i < columns() * n(); ++i) sensitivity(k)[i] *= shares[k];
    }
  }

  /// (2)
  AMORE_LANES Prediction predict(int k) const {
    const Array x = mean(k), p = covariance(k), phi = transition(), start = predicted(k), coarse_end = errors();
    const int substeps = call_.system.substeps[k];
    const bool implicit = substeps > 0 && (call_.system.implicit_modes >> k & 1U) != 0;
    const int coarse =
        substeps > 1 && call_.tangent_stride > 1 && !implicit ? 1 + (substeps - 1) / call_.tangent_stride : substeps;
    const Array inputs = rows_.curves(substeps == 0);
    for (int m = 0; m < n(); ++m) start[m] = x[m];
    if (call_.trajectory != nullptr) {
      Real check = all(0);
      for (int m = 0; m < n(); ++m) check += x[m] = rows_.trajectory(m);
      for (int m = 0; m < n(); ++m) {
        x[m] = is_finite(check) ? x[m] : start[m];
        scratch_[m] = start[m] - x[m];
      }
    }
    const bool tangent = call_.rows_are_states == 0 || columns() > 0 || implicit;
    Real size = all(0);
    if (tangent) {
      for (int m = 0; coarse != substeps && m < n(); ++m) coarse_end[m] = x[m];
      size = flow_.advance({k, coarse, rows_.dt(), inputs, implicit}, coarse == substeps ? x : coarse_end, phi,
                           sensitivity(k));
    }
    if (!tangent || coarse != substeps) flow_.advance({k, substeps, rows_.dt(), inputs}, x);
    for (int i = 0; call_.trajectory != nullptr && i < n(); ++i) x[i] += dot(phi + i * n(), scratch_, n());
    if (call_.rows_are_states == 0) propagate(phi, p);
    Real check = all(0);
    for (int m = 0; m < n(); ++m) {
      p[m * n() + m] += call_.system.process_variance[k * n() + m] * abs_of(rows_.dt());
      check += x[m] + p[m * n() + m];
    }
    const Mask valid = is_finite(check);
    if (any(!valid)) fall_back(k, valid);
    for (int m = 0; m < n(); ++m) {
      predicted(k)[m] = x[m];
      predicted(k)[n() + m] = p[m * n() + m];
    }
    return {valid, size};
  }

  /// In the lanes that are not `valid`: the mean that the step left, which predicted() still holds, and no knowledge.
  AMORE_RARE void fall_back(int k, Mask valid) const {
    const Array x = mean(k), p = covariance(k), start = predicted(k);
    for (int m = 0; m < n(); ++m) {
      x[m] = valid ? x[m] : is_finite(start[m]) ? start[m] : all(0);
      for (int j = 0; j < n(); ++j) {
        p[m * n() + j] = valid ? p[m * n() + j] : all(j == m ? call_.system.start_variance[m] : 0);
      }
    }
  }

  /// p <- phi p phi'
  AMORE_LANES void propagate(Array phi, Array p) const {
    Local<kStates * kStates> result(scratch_ + n());
    for (int i = 0; i < n(); ++i) {
      Local<kStates> row(scratch_);
      for (int j = 0; j < n(); ++j) row[j] = dot(phi + i * n(), p + j * n(), n());
      for (int j = 0; j <= i; ++j) result[i * n() + j] = dot(row, phi + j * n(), n());
    }
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j <= i; ++j) p[i * n() + j] = p[j * n() + i] = result[i * n() + j];
    }
  }

  /// Sets g and its slopes, to 0 for a cell where they are not finite. Returns where that is no cell that is seen.
  AMORE_LANES Mask linearise_observation(int k) const {
    flow_.template observe<true>(k, mean(k), rows_.inputs(), added(), slopes());
    Real failures = all(0);
    for (int m = 0; m < n(); ++m) {
      const Array h = slopes() + m * n();
      Real check = added()[m];
      for (int j = 0; j < n(); ++j) check += h[j];
      const Mask good = is_finite(check);
      if (!any(!good)) continue;
      failures += !good && rows_.seen(m) ? all(1) : all(0);
      added()[m] = good ? added()[m] : all(0);
      for (int j = 0; j < n(); ++j) h[j] = good ? h[j] : all(0);
    }
    return failures == 0;
  }

  /// (3) and (4). Returns the squared distance.
  AMORE_LANES Real condition(int k, const Prediction& prediction) {
    Mask valid = prediction.valid;
    if (flow_.observes()) valid = linearise_observation(k) & valid;
    Real distance = valid ? all(0) : all(INFINITY);
    for (int m = 0; m < n(); ++m) {
      if (any(rows_.seen(m))) {
        take_cell(k, m);
      } else {
        errors()[m] = pulls()[m] = all(0);
        variances()[m] = all(1);
        for (int j = 0; j < n(); ++j) gains()[m * n() + j] = all(0);
      }
      distance += errors()[m] * pulls()[m];
    }
    for (int m = 0; out_.innovation != nullptr && m < n(); ++m) {
      const Real error = valid ? errors()[m] : all(INFINITY);
      rows_.write(out_.innovation, modes_ * n(), k * n() + m, rows_.seen(m) ? error : all(NAN));
    }
    for (int m = 0; out_.variance != nullptr && m < n(); ++m) {
      rows_.write(out_.variance, modes_ * n(), k * n() + m, rows_.seen(m) ? variances()[m] : all(NAN));
    }
    Real robust = all(1);
    const Real density = log_density(min_of(distance, kFarthest), valid, robust);
    density_[k] = rows_.scored() ? max_of(density, kLowest) : all(0);
    if (out_.log_density != nullptr) rows_.write(out_.log_density, modes_, k, density_[k]);
    if (columns() == 0 && out_.grad_process_variance == nullptr) return distance;
    const Real given = rows_.weight(k);
    const Real weight = rows_.scored() && is_finite(distance) && robust > 0 ? given : all(0);
    for (int m = 0; out_.grad_process_variance != nullptr && m < n(); ++m) {
      const Real slope = abs_of(rows_.dt()) * 0.5 * (robust * pulls()[m] * pulls()[m] - 1 / variances()[m]);
      sums_.grad_variance()[k * n() + m] += rows_.seen(m) && weight > 0 ? weight * slope : all(0);
    }
    if (columns() > 0) condition_sensitivities(k, {valid, prediction.sensitivity_size}, weight * robust);
    return distance;
  }

  /// (3) for the mean and the covariance.
  AMORE_LANES void take_cell(int k, int m) const {
    const Array x = mean(k), p = covariance(k), h = slopes() + m * n();
    const Mask has = rows_.seen(m);
    const bool updates = call_.rows_are_states == 0, through = flow_.observes();
    Local<kStates> ph(scratch_), gain(scratch_ + n());
    Real error = rows_.cell(m) - x[m], variance = p[m * n() + m];
    for (int i = 0; i < n(); ++i) ph[i] = p[m * n() + i];
    if (through) error -= added()[m];
    if (through && updates) {
      variance += dot(h, ph, n());
      for (int i = 0; i < n(); ++i) {
        error -= h[i] * (x[i] - predicted(k)[i]);
        ph[i] += dot(p + i * n(), h, n());
      }
      variance += dot(h, ph, n());
    }
    errors()[m] = error = has ? error : all(0);
    variances()[m] = variance = has ? max_of(variance, 0) + rows_.noise(m) : all(1);
    const Real precision = has ? 1 / variance : all(0);
    pulls()[m] = error * precision;
    for (int i = 0; i < n(); ++i) gains()[m * n() + i] = gain[i] = updates ? ph[i] * precision : all(0);
    if (!updates) return;
    // Where a precise cell meets a vague belief the difference below is all rounding, which must not make it negative.
    const Real rounding = has ? all(1 + 1e-15) : all(1);
    for (int i = 0; i < n(); ++i) {
      x[i] += gain[i] * error;
      for (int j = 0; j < i; ++j) p[i * n() + j] = p[j * n() + i] = p[i * n() + j] - gain[i] * ph[j];
      p[i * n() + i] = p[i * n() + i] * rounding - gain[i] * ph[i];
    }
    // The same values for row m, without that cancellation.
    for (int i = 0; !through && i < n(); ++i) {
      p[m * n() + i] = p[i * n() + m] = has ? gain[i] * rows_.noise(m) : ph[i];
    }
  }

  /// (3) and (4) for the sensitivities: all the cells in one pass over the columns. `weight` includes w.
  AMORE_LANES void condition_sensitivities(int k, const Prediction& prediction, Real weight) {
    const bool through = flow_.observes();
    Real size = prediction.sensitivity_size;
    for (int c = 0; through && c < columns(); ++c) {
      const int m = call_.system.summand[c].equation - n();
      if (m >= 0) size += rows_.seen(m) ? flow_.value(c) * flow_.value(c) : all(0);
    }
    const Mask sound = prediction.valid && size < kFarthest;
    if (any(!sound)) {
      for (int i = 0; i < columns() * n(); ++i) sensitivity(k)[i] = sound ? sensitivity(k)[i] : all(0);
    }
    // Cells that no lane has seen take no row of the Jacobian. Only the first 32 are checked for that.
    const Array pull = scratch_ + n(), scale = pull + n();
    unsigned unseen = 0;
    int rows = 0;
    for (int m = 0; m < n(); ++m) {
      const Mask counts = rows_.seen(m) && weight > 0;
      pull[m] = counts ? weight * pulls()[m] : all(0);
      if (sums_.has_matrix()) scale[m] = counts ? sqrt_of(weight / variances()[m]) : all(0);
      if (m < 32 && !any(rows_.seen(m))) {
        unseen |= 1U << m;
      } else {
        ++rows;
      }
    }
    const Array gradient = sums_.gradient() + k * columns();
    for (int c = 0; c < columns(); ++c) {
      const Array stored = sensitivity(k) + c * n();
      const int observed = through ? call_.system.summand[c].equation - n() : -1;
      Local<kStates> own(stored);
      for (int i = 0; kStates > 0 && i < n(); ++i) own[i] = stored[i];
      Array row = sums_.free_rows(c);
      Real sum = gradient[c];
      for (int m = 0; m < n(); ++m) {
        if (m < 32 && (unseen >> m & 1) != 0) continue;
        Real z = own[m];
        if (through) z += dot(slopes() + m * n(), own, n());
        if (m == observed) z += sound && rows_.seen(m) ? flow_.value(c) : all(0);
        for (int i = 0; i < n(); ++i) own[i] -= gains()[m * n() + i] * z;
        sum += pull[m] * z;
        if (!sums_.has_matrix()) continue;
        row[0] = scale[m] * z;
        row = row + Sums::kTile;
      }
      gradient[c] = sum;
      for (int i = 0; kStates > 0 && i < n(); ++i) stored[i] = own[i];
    }
    if (sums_.has_matrix()) sums_.keep(rows);
  }

  // ---- Scoring ------------------------------------------------------------------------------------------------------

  AMORE_LANES Real by_count(const double* table) const {
    Real value = all(table[n()]);
    for (int m = 0; m < n(); ++m) value = rows_.count() == m ? all(table[m]) : value;
    return value;
  }

  /// The sum of log S, from one logarithm unless the product is out of range.
  AMORE_LANES Real log_volume() const {
    Real volume = variances()[0];
    for (int m = 1; m < n(); ++m) volume *= variances()[m];
    if (!any(!(volume > 1e-300 && volume < 1e300))) return log_of(volume);
    Real sum = all(0);
    for (int m = 0; m < n(); ++m) sum += elementary(AMORE_OP_LOG, variances()[m], sum);
    return sum;
  }

  /// Sets `robust` to w = -2 d log p / d distance, which is 0 in the shared tail.
  AMORE_LANES Real log_density(Real distance, Mask valid, Real& robust) const {
    const double nu = call_.degrees_of_freedom, gate = call_.gate;
    const Real peak = by_count(plan_.core_constant) - log_volume() * 0.5, count = rows_.count();
    if (nu <= 0) {
      if (gate > 0 && any(distance > gate)) {
        const Real share = gate / max_of(distance, gate);
        robust = share * share;
        distance = distance > gate ? gate * (2 - share) : distance;
      }
      return peak - distance * 0.5;
    }
    const Real core = peak - (nu + count) * 0.5 * log_of(1 + distance * (1 / nu));
    if (columns() > 0 || out_.grad_process_variance != nullptr) robust = (nu + count) / (nu + distance);
    if (call_.outlier_variance == nullptr || !any(distance > nu)) return core;
    Real size = valid ? all(1e-300) : all(kFarthest), tail = by_count(plan_.tail_constant);
    for (int m = 0; m < n(); ++m) {
      size += rows_.seen(m) ? (errors()[m] * errors()[m] + variances()[m]) * (1 / call_.outlier_variance[m]) : all(0);
      tail -= rows_.seen(m) ? all(plan_.log_outlier_variance[m] / 2) : all(0);
    }
    tail -= count * 0.5 * log_of(min_of(size, kFarthest));
    const Mask outlier = distance > nu && tail > core;
    robust = outlier ? all(0) : robust;
    return outlier ? tail : core;
  }

  // ---- Smoothing ----------------------------------------------------------------------------------------------------

  /// Goes back from the last row and its record to the first.
  AMORE_LANES void smooth(std::int64_t longest) {
    Local<kStates> adjoint(scratch_), later(scratch_ + n());
    for (int m = 0; m < n(); ++m) adjoint[m] = all(0);
    for (std::int64_t t = longest - 1;; --t) {
      const Array x = kept_belief() + 1, p = x + n();
      for (int m = 0; m < n(); ++m) rows_.write(out_.smoothed, n(), m, x[m] + dot(p + m * n(), adjoint, n()));
      if (t == 0) return;
      for (int m = n() - 1; m >= 0; --m) {
        const Real surprise = pulls()[m] - dot(gains() + m * n(), adjoint, n());
        adjoint[m] += surprise;
        for (int j = 0; flow_.observes() && j < n(); ++j) adjoint[j] += slopes()[m * n() + j] * surprise;
      }
      for (int m = 0; m < n(); ++m) later[m] = adjoint[m];
      for (int j = 0; j < n(); ++j) {
        Real sum = all(0);
        for (int i = 0; i < n(); ++i) sum += transition()[i * n() + j] * later[i];
        adjoint[j] = kept_belief()[0] > 0 ? sum : all(0);
      }
      rows_.go_back();
      record_ = record_ + -record_size();
    }
  }

  const amore_innovation_call& call_;
  const amore_innovations_out& out_;
  const Plan& plan_;
  int modes_;
  Sums sums_;
  Flow<kStates> flow_;
  Rows<kStates> rows_;
  Array belief_, spare_beliefs_;  ///< [mode, belief]
  Array predicted_;
  Array density_;  ///< [mode]
  Array sensitivity_;
  Array cell_;
  Array scratch_;
  Array record_;  ///< That of the row in hand.
};
