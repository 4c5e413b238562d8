#pragma once

#include <nanobind/nanobind.h>

namespace amore::python {

/// Adds the kernels, on bare addresses. The Python side checks the shapes and owns the memory, which lets
/// NumPy's arrays and PyTorch's tensors, on any device, go the same way without a copy.
void bind_kernels(nanobind::module_& module);

}  // namespace amore::python
