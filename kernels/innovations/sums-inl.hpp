// The derivatives, summed in each lane over all the windows that the lane has run.
//
// The Gauss-Newton matrix is J' J for the whitened Jacobian J. Rows of J wait in a block, and are added a tile of the
// matrix at a time, so that a tile stays in registers while a whole block passes.

class Sums {
 public:
  AMORE_HOST_DEVICE Sums(Memory& memory, const amore_system& system, const amore_innovations_out& out, const Plan& plan)
      : gradient_size_(system.modes * plan.columns),
        variance_size_(system.modes * system.states),
        columns_(out.gauss_newton != nullptr ? plan.columns : 0),
        panels_((columns_ + kTile - 1) / kTile),
        panel_size_((kBlockRows + system.states) * kTile),
        totals_(memory.take(size())),
        block_(memory.take(panels_ * panel_size_)) {}

  /// The sums stand one after another: the gradient, that by the process variances, and the tiles on and above the
  /// diagonal, row by row.
  AMORE_HOST_DEVICE int size() const { return tiles_start() + panels_ * (panels_ + 1) / 2 * kTile * kTile; }
  AMORE_HOST_DEVICE Array totals() const { return totals_; }

  /// The numbers in the outputs, taken in the order gradient, grad_process_variance, gauss_newton.
  AMORE_HOST_DEVICE int outputs() const { return tiles_start() + columns_ * columns_; }

  /// Where one of those goes; null if it is not wanted.
  AMORE_LANES double* destination(const amore_innovations_out& out, int output) const {
    if (output >= tiles_start()) return out.gauss_newton + (output - tiles_start());
    if (output < gradient_size_) return out.gradient != nullptr ? out.gradient + output : nullptr;
    return out.grad_process_variance != nullptr ? out.grad_process_variance + (output - gradient_size_) : nullptr;
  }

  /// Its index among the sums.
  AMORE_LANES int source(int output) const {
    if (output < tiles_start()) return output;
    const int row = (output - tiles_start()) / columns_, column = (output - tiles_start()) % columns_;
    const int i = row < column ? row : column, j = row + column - i, panel = i / kTile;
    const int tile = panel * panels_ - panel * (panel + 1) / 2 + j / kTile;
    return tiles_start() + (tile * kTile + i % kTile) * kTile + j % kTile;
  }

  AMORE_LANES void clear() {
    for (int i = 0; i < size(); ++i) totals_[i] = all(0);
    // No row reaches the last panel's spare columns.
    for (int i = 0; panels_ > 0 && i < panel_size_; ++i) block_[(panels_ - 1) * panel_size_ + i] = all(0);
    filled_ = 0;
  }

  AMORE_LANES Array gradient() const { return totals_; }                        ///< [mode, column]
  AMORE_LANES Array grad_variance() const { return totals_ + gradient_size_; }  ///< [mode, state]
  AMORE_LANES bool has_matrix() const { return columns_ > 0; }

  /// A column of the block's free rows, of which there is one for each state. They are kTile numbers apart.
  AMORE_LANES Array free_rows(unsigned column) const {
    return block_ + static_cast<int>(column / kTile * panel_size_ + filled_ * kTile + column % kTile);
  }

  /// Says that so many of the free rows have been filled.
  AMORE_LANES void keep(int rows) {
    filled_ += rows;
    if (filled_ >= kBlockRows) flush();
  }

  /// Adds the block's rows to the matrix.
  AMORE_RARE void flush() {
    Array tile = totals_ + tiles_start();
    for (int i = 0; filled_ > 0 && i < panels_; ++i) {
      for (int j = i; j < panels_; ++j, tile = tile + kTile * kTile) {
        const Array left = block_ + i * panel_size_, right = block_ + j * panel_size_;
        Real sum[kTile * kTile] = {};
        for (int r = 0; r < filled_ * kTile; r += kTile) {
          const Array a = left + r, b = right + r;
          for (int e = 0; e < kTile * kTile; ++e) sum[e] += a[e / kTile] * b[e % kTile];
        }
        for (int e = 0; e < kTile * kTile; ++e) tile[e] += sum[e];
      }
    }
    filled_ = 0;
  }

  static constexpr int kTile = 3;  // 9 sums and 4 operands fit in 16 registers.

 private:
  static constexpr int kBlockRows = 24;

  AMORE_HOST_DEVICE int tiles_start() const { return gradient_size_ + variance_size_; }

  int gradient_size_, variance_size_;
  int columns_;  ///< Of the matrix; 0 if it is not wanted.
  int panels_, panel_size_;
  Array totals_;
  Array block_;  ///< [panel, row, kTile]: a panel is kTile columns.
  int filled_ = 0;
};
