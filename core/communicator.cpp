#include "core/communicator.hpp"

#include <algorithm>
#include <set>
#include <stdexcept>

namespace amore {

std::vector<std::string> Communicator::unite(std::span<const std::string> mine) const {
  std::vector<std::size_t> lengths;
  std::vector<char> letters;
  for (const std::string& text : mine) {
    lengths.push_back(text.size());
    letters.insert(letters.end(), text.begin(), text.end());
  }
  letters = join(std::move(letters));
  std::string_view rest(letters.data(), letters.size());
  std::set<std::string_view> seen;
  std::vector<std::string> all;
  for (const std::size_t length : join(std::move(lengths))) {
    if (seen.insert(rest.substr(0, length)).second) all.emplace_back(rest.substr(0, length));
    rest.remove_prefix(length);
  }
  return all;
}

void Communicator::sum(std::span<double> values) const {
  if (size() == 1) return;
  const std::vector<double> all = join(std::vector(values.begin(), values.end()));
  if (all.size() != size() * values.size()) {
    throw std::runtime_error("the ranks have come to different models; run them on machines of one kind");
  }
  std::ranges::fill(values, 0.0);
  for (std::size_t i = 0; i < all.size(); ++i) values[i % values.size()] += all[i];
}

double Communicator::sum(double value) const {
  sum({&value, 1});
  return value;
}

void Communicator::funnel(const std::function<void(const ByteSink&)>& produce, const ByteSink& sink) const {
  constexpr std::size_t kPiece = std::size_t{1} << 20;
  // One growing string would be copied again and again, while the leader waits.
  std::vector<std::string> waiting;
  const ByteSink keep = [&](std::string_view bytes) {
    if (waiting.empty() || waiting.back().size() + bytes.size() > kPiece) waiting.emplace_back().reserve(kPiece);
    waiting.back() += bytes;
  };
  produce(leads() ? sink : keep);
  const std::vector<std::size_t> counts = each(waiting.size());
  for (std::size_t sender = 1; sender < size(); ++sender) {
    for (std::size_t i = 0; i < counts[sender]; ++i) {
      const auto pieces = exchange(sender == rank() ? waiting[i] : std::string_view(), Audience::leader);
      if (leads()) sink(pieces[sender]);
    }
  }
}

const Communicator& alone() {
  static const Communicator comm;
  return comm;
}

}  // namespace amore
