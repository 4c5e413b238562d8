// Every exchange opens with a round of headers, in which a rank can say instead that it has failed. So a failure
// reaches the others wherever they next meet, and all end together with one message.
#include <fmt/core.h>
#include <mpi.h>

#include <algorithm>
#include <chrono>
#include <climits>
#include <cstdint>
#include <cstdio>
#include <optional>
#include <stdexcept>
#include <thread>

#include "tools/ranks/ranks.hpp"

namespace amore {
namespace {

struct Header {
  std::int64_t bytes = 0;
  std::int64_t status = 0;  ///< Not 0 from a rank that has failed, whose bytes are its message.
};

class MpiRanks final : public Ranks {
 public:
  MpiRanks() {
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm_size(MPI_COMM_WORLD, &size_);
    MPI_Comm machine = MPI_COMM_NULL;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(machine, &place_);
    MPI_Comm_free(&machine);
  }
  ~MpiRanks() override { MPI_Finalize(); }

  std::size_t rank() const override { return rank_; }
  std::size_t size() const override { return size_; }
  int place_on_machine() const override { return place_; }

  std::vector<std::string> exchange(std::string_view mine, Audience audience) const override {
    const std::vector<Header> headers = swap_headers(mine, 0);
    if (failure_) throw std::runtime_error(failure_->message);
    return gather(mine, headers, audience);
  }

  ExitStatus finish(ExitStatus mine) override {
    if (!failure_) swap_headers(mine.message, mine.status);
    return failure_.value_or(mine);
  }

 private:
  /// The round of headers. If any tells of a failure, the messages follow, and the first becomes failure_.
  std::vector<Header> swap_headers(std::string_view mine, int status) const {
    using namespace std::chrono_literals;
    constexpr auto kSpin = 2ms, kNap = 1ms;
    constexpr auto kPatience = 5s;
    const Header header{std::ssize(mine), status};
    std::vector<Header> headers(size_);
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Iallgather(&header, 2, MPI_INT64_T, headers.data(), 2, MPI_INT64_T, MPI_COMM_WORLD, &request);
    const auto start = std::chrono::steady_clock::now();
    for (int done = 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE), done == 0;) {
      const auto waited = std::chrono::steady_clock::now() - start;
      if (waited > kSpin) std::this_thread::sleep_for(kNap);
      if (status == 0 || waited < kPatience) continue;
      fmt::print(stderr, "amore-run: rank {}: {}\n", rank_, mine);
      MPI_Abort(MPI_COMM_WORLD, status);
    }
    const auto failed = std::ranges::find_if(headers, [](const Header& other) { return other.status != 0; });
    if (failed != headers.end()) {
      const auto who = failed - headers.begin();
      const std::string message = gather(mine, headers, Audience::all)[who];
      failure_ = {static_cast<int>(failed->status), who == 0 ? message : fmt::format("rank {}: {}", who, message)};
    }
    return headers;
  }

  std::vector<std::string> gather(std::string_view mine, std::span<const Header> headers, Audience audience) const {
    std::vector<int> counts, offsets;
    std::int64_t total = 0;
    for (const Header& header : headers) {
      offsets.push_back(static_cast<int>(total));
      counts.push_back(static_cast<int>(header.bytes));
      total += header.bytes;
      if (total > INT_MAX) throw std::runtime_error("the ranks would have to exchange over 2 GB at once");
    }
    const bool hears = audience == Audience::all || leads();
    std::string all(hears ? total : 0, '\0');
    if (audience == Audience::all) {
      MPI_Allgatherv(mine.data(), counts[rank_], MPI_BYTE, all.data(), counts.data(), offsets.data(), MPI_BYTE,
                     MPI_COMM_WORLD);
    } else {
      MPI_Gatherv(mine.data(), counts[rank_], MPI_BYTE, all.data(), counts.data(), offsets.data(), MPI_BYTE, 0,
                  MPI_COMM_WORLD);
    }
    std::vector<std::string> parts(size_);
    for (std::size_t r = 0; hears && r < parts.size(); ++r) parts[r] = all.substr(offsets[r], counts[r]);
    return parts;
  }

  int rank_ = 0;
  int size_ = 1;
  int place_ = 0;
  mutable std::optional<ExitStatus> failure_;
};

}  // namespace

std::unique_ptr<Ranks> join_ranks() { return std::make_unique<MpiRanks>(); }

}  // namespace amore
