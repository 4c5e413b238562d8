// on-device PROGRAM [ARGUMENT...] runs a program that uses the shared CUDA runtime: on the GPU if there is one, and
// otherwise on the PTX interpreter. AMORE_PTX=1 in the environment chooses the interpreter in either case.
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <string>

#include "amore/kernels.h"

int main(int argc, char** argv) {
  constexpr int kSkipped = 77;
  if (argc < 2) {
    std::fputs("usage: on-device PROGRAM [ARGUMENT...]\n", stderr);
    return 2;
  }
  const bool interpret = std::getenv("AMORE_PTX") != nullptr || amore_backend_status(AMORE_BACKEND_CUDA) != AMORE_OK;
  if (const char* report = std::getenv("AMORE_PTX_REPORT")) std::remove(report);  // None may outlive its run.
  if (interpret && AMORE_PTX_INTERPRETABLE == 0) {
    std::fputs("Skipped: the interpreter needs CUDA 13 and a build whose first architecture is 75.\n", stderr);
    return kSkipped;
  }
  if (interpret) {
    const char* others = std::getenv("LD_LIBRARY_PATH");
    const std::string path = AMORE_PTX_FOLDER + (others != nullptr ? ":" + std::string(others) : "");
    setenv("LD_LIBRARY_PATH", path.c_str(), 1);
  }
  std::fputs(interpret ? "Running on the PTX interpreter.\n" : "Running on the GPU.\n", stderr);
  execvp(argv[1], argv + 1);
  std::perror(argv[1]);
  return 1;
}
