#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace amore {

/// A dense row-major array. It only stores, so that shared headers need no linear algebra library.
template <class T>
class Array2 {
 public:
  Array2() = default;
  Array2(std::size_t rows, std::size_t cols, const T& value = T{})
      : rows_(rows), cols_(cols), data_(rows * cols, value) {}

  std::size_t rows() const { return rows_; }
  std::size_t cols() const { return cols_; }
  bool empty() const { return data_.empty(); }

  T& operator()(std::size_t row, std::size_t col) { return data_[row * cols_ + col]; }
  const T& operator()(std::size_t row, std::size_t col) const { return data_[row * cols_ + col]; }
  std::span<T> row(std::size_t row) { return {data_.data() + row * cols_, cols_}; }
  std::span<const T> row(std::size_t row) const { return {data_.data() + row * cols_, cols_}; }
  std::span<T> flat() { return data_; }
  std::span<const T> flat() const { return data_; }

  /// Keeps the leading rows, and fills new ones with `value`.
  void resize_rows(std::size_t rows, T value = T{}) {
    rows_ = rows;
    data_.resize(rows * cols_, value);
  }

  void append_row(std::span<const T> values) {
    data_.insert(data_.end(), values.begin(), values.end());
    ++rows_;
  }

  bool operator==(const Array2&) const = default;

 private:
  std::size_t rows_ = 0;
  std::size_t cols_ = 0;
  std::vector<T> data_;
};

using Matrix = Array2<double>;

}  // namespace amore
