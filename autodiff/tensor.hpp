#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <span>
#include <stdexcept>
#include <vector>

#include "kernels/ops/device.hpp"

namespace amore::autodiff {

using ops::Device;

/// For mistakes in the program, such as shapes that do not agree; never for bad input.
inline void require(bool holds, const char* expectation) {
  if (!holds) throw std::logic_error(expectation);
}

/// The extents of a dense row-major array. With no axes it is that of a scalar.
class Shape {
 public:
  static constexpr int kMostAxes = 5;

  Shape() = default;
  Shape(std::initializer_list<std::int64_t> extents) {
    for (const std::int64_t extent : extents) append(extent);
  }

  void append(std::int64_t extent) {
    require(axes_ < kMostAxes && extent > 0, "a shape has at most 5 axes, each of positive extent");
    extents_[axes_++] = extent;
  }

  int axes() const { return axes_; }
  /// A negative axis counts from the end.
  std::int64_t operator[](int axis) const { return extents_[position(axis)]; }
  Shape with(int axis, std::int64_t extent) const {
    Shape changed = *this;
    changed.extents_[position(axis)] = extent;
    return changed;
  }
  std::int64_t size() const {
    std::int64_t product = 1;
    for (int axis = 0; axis < axes_; ++axis) product *= extents_[axis];
    return product;
  }
  int position(int axis) const {
    require(-axes_ <= axis && axis < axes_, "the shape has no such axis");
    return axis < 0 ? axis + axes_ : axis;
  }

  bool operator==(const Shape&) const = default;

 private:
  std::array<std::int64_t, kMostAxes> extents_{};
  int axes_ = 0;
};

/// A view of floats in a device's memory. A default one stands for an optional argument left out.
struct Tensor {
  Device* device = nullptr;
  float* data = nullptr;
  Shape shape;

  explicit operator bool() const { return data != nullptr; }

  /// A copy on the host, which waits for the device.
  std::vector<float> download() const {
    std::vector<float> values(static_cast<std::size_t>(shape.size()));
    device->download(values.data(), data, values.size() * sizeof(float));
    return values;
  }
};

/// Owns an array in a device's memory. The device must outlive it.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  /// Uninitialised.
  Buffer(Device& device, std::size_t size)
      : data_(static_cast<T*>(device.allocate(std::max<std::size_t>(size, 1) * sizeof(T))), {&device}), size_(size) {}
  Buffer(Device& device, std::span<const T> values) : Buffer(device, values.size()) { upload(values); }

  T* data() const { return data_.get(); }
  std::size_t size() const { return size_; }

  void upload(std::span<const T> values) {
    require(values.size() == size_, "an upload fills the whole buffer");
    if (size_ > 0) device()->upload(data(), values.data(), values.size_bytes());
  }
  std::vector<T> download() const {
    std::vector<T> values(size_);
    if (size_ > 0) device()->download(values.data(), data(), size_ * sizeof(T));
    return values;
  }

  Tensor view(const Shape& shape) const {
    require(static_cast<std::size_t>(shape.size()) == size_, "a view covers the whole buffer");
    return {device(), data(), shape};
  }

 private:
  struct Release {
    Device* device;
    void operator()(T* memory) const { device->release(memory); }
  };
  Device* device() const { return data_.get_deleter().device; }

  std::unique_ptr<T, Release> data_{nullptr, Release{nullptr}};
  std::size_t size_ = 0;
};

/// Data that stays on a device from step to step.
class Constant {
 public:
  Constant() = default;
  Constant(Device& device, const Shape& shape, std::span<const float> values)
      : buffer_(device, values), tensor_(buffer_.view(shape)) {}

  const Tensor& tensor() const { return tensor_; }

 private:
  Buffer<float> buffer_;
  Tensor tensor_;
};

}  // namespace amore::autodiff
