// The rows of a group of windows, one window to a lane: reading the table, and writing outputs to their places.

template <int kStates>
class Rows {
 public:
  AMORE_HOST_DEVICE Rows(Memory& memory, const amore_innovation_call& call)
      : call_(call),
        cells_(memory.take(call.system.variables)),
        noise_(memory.take(n())),
        curves_(memory.take(4 * (call.system.variables - n()))) {}

  /// Takes the windows from `first` on, as many as there are lanes. Returns the rows of the longest.
  AMORE_LANES std::int64_t open(std::int64_t first) {
    first_ = first;
    std::int64_t longest = 0;
    for (int i = 0; i < kLanes; ++i) {
      const bool used = first + i < call_.windows;
      const amore_window window = call_.window[used ? first + i : first];
      const std::int64_t start = call_.backwards != 0 ? window.rows - 1 : 0;
      row_[i] = window.first + start;
      shift_[i] = window.place - window.first;
      left_[i] = used ? window.rows : 0;
      longest = left_[i] > longest ? left_[i] : longest;
    }
    return longest;
  }

  /// Moves on by a row. A lane past its window's end stays at the last row, with no cells.
  AMORE_LANES void go_on() {
    for (int i = 0; i < kLanes; ++i) {
      previous_[i] = row_[i];
      row_[i] += --left_[i] > 0 ? direction() : 0;
    }
  }

  /// Undoes that, for the outputs alone.
  AMORE_LANES void go_back() {
    for (int i = 0; i < kLanes; ++i) row_[i] -= left_[i]++ > 0 ? direction() : 0;
  }

  /// Reads the row, and unless it is the first the step that leads to it.
  AMORE_LANES void load(bool is_first) {
    const amore_system& system = call_.system;
    const Mask inside = by_lane([&](int i) AMORE_LAMBDA { return static_cast<double>(left_[i]); }) > 0;
    const Real time = read(call_.time, 1, 0);
    dt_ = is_first ? all(0) : time - time_;
    time_ = time;
    Real count = all(0);
    for (int m = 0; m < n(); ++m) {
      const Real cell = read(call_.values, system.variables, m);
      cells_[m] = inside ? cell : all(NAN);
      count += seen(m) ? all(1) : all(0);
      noise_[m] = all(system.measurement_variance[m]);
      if (call_.noise_gain != nullptr) noise_[m] *= read(call_.noise_gain, n(), m);
    }
    count_ = count;
    for (int u = 0, inputs = system.variables - n(); u < inputs; ++u) {
      const Real to = read(call_.values, system.variables, n() + u), from = is_first ? to : cells_[n() + u];
      cells_[n() + u] = to;
      const Array c = curves_ + 4 * u;
      c[0] = from;
      c[1] = system.between[u] == AMORE_BETWEEN_HOLD ? all(0) : to - from;
      c[2] = c[3] = all(0);
      if (system.between[u] != AMORE_BETWEEN_SMOOTH || call_.input_slopes == nullptr || is_first) continue;
      const Real last = dt_ * read(call_.input_slopes, inputs, u);
      c[1] = dt_ * read_previous(call_.input_slopes, inputs, u);
      c[2] = 3 * (to - from) - 2 * c[1] - last;
      c[3] = c[1] + last - 2 * (to - from);
    }
  }

  /// [input, 4]: each input as a cubic in the share of the step that has passed. Going back in time, a held input is
  /// that of the row ahead, except under Euler's rule.
  AMORE_LANES Array curves(bool is_euler) const {
    for (int v = n(); call_.backwards != 0 && v < call_.system.variables; ++v) {
      if (call_.system.between[v - n()] != AMORE_BETWEEN_HOLD) continue;
      curves_[4 * (v - n())] = is_euler ? read_previous(call_.values, call_.system.variables, v) : cells_[v];
    }
    return curves_;
  }

  AMORE_LANES Real cell(int m) const { return cells_[m]; }
  AMORE_LANES Mask seen(int m) const { return is_finite(cells_[m]); }
  AMORE_LANES Real noise(int m) const { return noise_[m]; }
  AMORE_LANES Array inputs() const { return cells_ + n(); }
  AMORE_LANES Real count() const { return count_; }  ///< Of the cells that are seen.
  AMORE_LANES Real dt() const { return dt_; }
  AMORE_LANES Mask scored() const { return count_ > 0 && dt_ != 0; }

  AMORE_LANES Real weight(int k) const {
    if (call_.weight == nullptr) return all(1);
    return by_lane([&](int i) AMORE_LAMBDA { return call_.weight[(row_[i] + shift_[i]) * call_.system.modes + k]; });
  }

  /// At the row that the step leaves.
  AMORE_LANES Real trajectory(int m) const {
    return by_lane([&](int i) AMORE_LAMBDA { return call_.trajectory[(previous_[i] + shift_[i]) * n() + m]; });
  }

  /// From an array with a row for each window.
  AMORE_LANES Real of_windows(const double* table, int width, int column) const {
    return by_lane([&](int i) AMORE_LAMBDA { return table[(first_ + (left_[i] > 0 ? i : 0)) * width + column]; });
  }

  /// To the row's place.
  template <class T>
  AMORE_LANES void write(T* table, int width, int column, Real value) const {
    for (int i = 0; i < kLanes; ++i) {
      if (left_[i] > 0) table[(row_[i] + shift_[i]) * width + column] = static_cast<T>(lane(value, i));
    }
  }

  /// To an array with a row for each window, in the lanes whose window ends here.
  template <class Values>
  AMORE_LANES void write_at_end(double* table, int width, const Values& values) const {
    for (int i = 0; i < kLanes; ++i) {
      for (int j = 0; left_[i] == 1 && j < width; ++j) table[(first_ + i) * width + j] = lane(values[j], i);
    }
  }

 private:
  AMORE_HOST_DEVICE int n() const { return kStates > 0 ? kStates : call_.system.states; }
  AMORE_LANES int direction() const { return call_.backwards != 0 ? -1 : 1; }

  AMORE_LANES Real read(const double* table, int width, int column) const {
    return by_lane([&](int i) AMORE_LAMBDA { return table[row_[i] * width + column]; });
  }

  AMORE_LANES Real read_previous(const double* table, int width, int column) const {
    return by_lane([&](int i) AMORE_LAMBDA { return table[previous_[i] * width + column]; });
  }

  const amore_innovation_call& call_;
  Array cells_;  ///< [variable]
  Array noise_;  ///< [state]: R
  Array curves_;
  std::int64_t first_ = 0;
  std::int64_t row_[kLanes]{}, previous_[kLanes]{};
  std::int64_t shift_[kLanes]{};  ///< From a row to its place.
  std::int64_t left_[kLanes]{};   ///< The window's rows from this one on; 0 or less past its end.
  Real time_{}, dt_{}, count_{};
};
