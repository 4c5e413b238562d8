#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <memory>

#include "kernels/ops/operations.hpp"

struct cublasContext;

namespace amore::ops::gpu {

/// cuBLAS on one stream. The library is loaded on first use: linked, it would add a third of a second and 200 MB to
/// every start of the program, and keep it from starting at all where cuBLAS is missing.
class Blas {
 public:
  /// Null if cuBLAS cannot be loaded. With a workspace of ours it allocates nothing, so its calls can join a graph.
  static std::unique_ptr<Blas> open(cudaStream_t stream, void* workspace, std::size_t workspace_bytes);

  Blas(const Blas&) = delete;
  Blas& operator=(const Blas&) = delete;
  ~Blas();

  /// The product alone, without the bias or the rectifier.
  void multiply(const Matmul& op) const;

 private:
  Blas() = default;

  cublasContext* handle_ = nullptr;
};

}  // namespace amore::ops::gpu
