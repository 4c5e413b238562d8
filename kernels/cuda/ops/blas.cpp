#include "kernels/cuda/ops/blas.hpp"

#include <cublas_v2.h>
#include <dlfcn.h>

#include <stdexcept>
#include <string>
#include <utility>

namespace amore::ops::gpu {
namespace {

/// Stays loaded until the program ends.
void* cublas_library() {
  static void* const library = dlopen(("libcublas.so." + std::to_string(CUBLAS_VER_MAJOR)).c_str(), RTLD_NOW);
  return library;
}

template <class Function, class... Arguments>
void call_cublas(const char* name, Arguments... arguments) {
  auto* const function = reinterpret_cast<Function*>(dlsym(cublas_library(), name));
  const cublasStatus_t status = function != nullptr ? function(arguments...) : CUBLAS_STATUS_NOT_SUPPORTED;
  if (status != CUBLAS_STATUS_SUCCESS) {
    throw std::runtime_error(std::string("cuBLAS: ") + name + " failed with status " + std::to_string(status));
  }
}

#define AMORE_CUBLAS(function, ...) call_cublas<decltype(function)>(#function, __VA_ARGS__)

int extent(std::int64_t size) {
  if (!std::in_range<int>(size)) throw std::runtime_error("cuBLAS: a matrix has 2^31 or more rows or columns");
  return static_cast<int>(size);
}

}  // namespace

std::unique_ptr<Blas> Blas::open(cudaStream_t stream, void* workspace, std::size_t workspace_bytes) {
  if (cublas_library() == nullptr) return nullptr;
  std::unique_ptr<Blas> blas(new Blas);
  AMORE_CUBLAS(cublasCreate_v2, &blas->handle_);
  AMORE_CUBLAS(cublasSetStream_v2, blas->handle_, stream);  // First, because it resets the workspace.
  AMORE_CUBLAS(cublasSetWorkspace_v2, blas->handle_, workspace, workspace_bytes);
  return blas;
}

Blas::~Blas() {
  auto* const destroy = reinterpret_cast<decltype(cublasDestroy_v2)*>(dlsym(cublas_library(), "cublasDestroy_v2"));
  if (handle_ != nullptr && destroy != nullptr) destroy(handle_);
}

void Blas::multiply(const Matmul& op) const {
  // cuBLAS is column-major, so it sees each of our matrices transposed, and computes out' = b' a'.
  const auto form = [](bool transposed) { return transposed ? CUBLAS_OP_T : CUBLAS_OP_N; };
  const int rows = extent(op.rows);
  const int inner = extent(op.inner);
  const int cols = extent(op.cols);
  const float one = 1;
  const float zero = 0;
  AMORE_CUBLAS(cublasSgemm_v2, handle_, form(op.transpose_b), form(op.transpose_a), cols, rows, inner, &one, op.b,
               op.transpose_b ? inner : cols, op.a, op.transpose_a ? rows : inner, &zero, op.out, cols);
}

}  // namespace amore::ops::gpu
