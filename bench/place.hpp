#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "amore/kernels.hpp"
#include "autodiff/tensor.hpp"

namespace amore::bench {

/// A back end, with a benchmark's arrays and workspace in its own memory.
class Place {
 public:
  Place(amore_backend backend, int threads)
      : device_(ops::open_device(backend, threads)), context_(device_->context()) {}

  /// A copy that lasts as long as this.
  template <class T>
  T* hold(const std::vector<T>& values) {
    return reinterpret_cast<T*>(arrays_.emplace_back(*device_, std::as_bytes(std::span(values))).data());
  }

  /// Gives the context the workspace that `query` asks for.
  template <class Query, class... Arguments>
  void make_room(Query query, Arguments... arguments) {
    kernels::check(query(&context_, arguments..., &context_.workspace_bytes));
    context_.workspace = arrays_.emplace_back(*device_, context_.workspace_bytes).data();
  }

  ops::Device& device() const { return *device_; }
  const amore_context* context() const { return &context_; }

 private:
  std::unique_ptr<ops::Device> device_;
  amore_context context_;
  std::vector<autodiff::Buffer<std::byte>> arrays_;
};

}  // namespace amore::bench
