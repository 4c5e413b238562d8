// The few cuBLAS calls of the dense layers, on the interpreter's checked memory.
#include <cublas_v2.h>

#include <cstring>

#include "tests/ptx/interpreter/fault.hpp"
#include "tests/ptx/interpreter/machine.hpp"

struct cublasContext {
  cudaStream_t stream = nullptr;
  bool has_workspace = false;
};

namespace amore::ptx {
namespace {

/// A column-major matrix on the device, as it enters a product.
struct Operand {
  const float* data;
  int leading;
  cublasOperation_t form;

  std::uint64_t address(std::int64_t row, std::int64_t col) const {
    return address_of(data) + sizeof(float) * (form == CUBLAS_OP_N ? row + col * leading : col + row * leading);
  }

  float read(std::int64_t row, std::int64_t col, const Observer& observer) const {
    float value = 0;
    std::memcpy(&value, machine().global.read(address(row, col), sizeof value, observer), sizeof value);
    return value;
  }

  bool holds(int rows, int cols) const { return leading >= (form == CUBLAS_OP_N ? rows : cols); }
};

/// c [rows, cols] = a [rows, inner] * b [inner, cols]
struct Product {
  Operand a;
  Operand b;
  Operand c;
  int rows;
  int cols;
  int inner;

  void operator()() const {
    const Observer observer = stream_observer();
    for (int col = 0; col < cols; ++col) {
      for (int row = 0; row < rows; ++row) {
        float sum = 0;
        for (int i = 0; i < inner; ++i) sum += a.read(row, i, observer) * b.read(i, col, observer);
        std::memcpy(machine().global.write(c.address(row, col), sizeof sum, observer), &sum, sizeof sum);
      }
    }
  }
};

}  // namespace
}  // namespace amore::ptx

cublasStatus_t cublasCreate_v2(cublasHandle_t* handle) {
  *handle = new cublasContext;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy_v2(cublasHandle_t handle) {
  delete handle;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream_v2(cublasHandle_t handle, cudaStream_t streamId) {
  *handle = {.stream = streamId, .has_workspace = false};
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetWorkspace_v2(cublasHandle_t handle, void* workspace, std::size_t) {
  handle->has_workspace = amore::ptx::address_of(workspace) % 256 == 0;
  return handle->has_workspace ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_INVALID_VALUE;
}

cublasStatus_t cublasSgemm_v2(cublasHandle_t handle, cublasOperation_t transa, cublasOperation_t transb, int m, int n,
                              int k, const float* alpha, const float* A, int lda, const float* B, int ldb,
                              const float* beta, float* C, int ldc) {
  using namespace amore::ptx;
  const Product product{{A, lda, transa}, {B, ldb, transb}, {C, ldc, CUBLAS_OP_N}, m, n, k};
  if (!product.a.holds(m, k) || !product.b.holds(k, n) || !product.c.holds(m, n)) return CUBLAS_STATUS_INVALID_VALUE;
  const cudaError_t error = machine().call([&] {
    if (*alpha != 1 || *beta != 0) throw Fault("unknown call: a scaled or accumulating matrix product");
    if (!handle->has_workspace) machine().forbid_in_capture("cuBLAS may allocate its own workspace");
    machine().submit(handle->stream, product);
  });
  return error == cudaSuccess ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_EXECUTION_FAILED;
}
