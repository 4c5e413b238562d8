#include "tools/tasks/console.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <system_error>

namespace amore {
namespace {

constexpr int kBarWidth = 30;
constexpr std::chrono::milliseconds kRedraw(50);

std::atomic<bool> stop_requested = false;

/// Losing a message is no reason to lose a fit, so failures are ignored.
void write_error_stream(std::string_view text) { std::fwrite(text.data(), 1, text.size(), stderr); }

bool can_redraw() {
  const char* terminal = std::getenv("TERM");
  return isatty(STDERR_FILENO) != 0 && (terminal == nullptr || std::string_view(terminal) != "dumb");
}

}  // namespace

Console::Console(Shows shows) : shows_(shows), terminal_(can_redraw()) {}

Console::~Console() { erase_bar(); }

void Console::erase_bar() {
  if (bar_shown_) write_error_stream("\r\033[K");
  bar_shown_ = false;
}

void Console::print(std::string_view text) {
  erase_bar();
  if (shows_ == Shows::nothing) return;
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot write to standard output");
  }
}

void Console::status(std::string_view line) {
  erase_bar();
  if (shows_ == Shows::all) write_error_stream(fmt::format("{}\n", line));
}

void Console::warn(std::string_view line) {
  erase_bar();
  if (shows_ != Shows::nothing) write_error_stream(fmt::format("warning: {}\n", line));
}

void Console::note(const std::string& text) {
  // Someone who watches standard output will see it in the summary.
  if (isatty(STDOUT_FILENO) == 0) status("note: " + text);
}

void Console::progress(std::string_view stage, double done) {
  if (stop_requested) throw std::runtime_error("interrupted; run the same job again to resume from its checkpoint");
  const bool new_stage = stage != stage_;
  if (new_stage) stage_ = stage;
  if (!terminal_ && new_stage) status(stage_ + "...");
  const auto now = std::chrono::steady_clock::now();
  if (shows_ != Shows::all || !terminal_ || (!new_stage && now - drawn_ < kRedraw)) return;
  const double share = done > 0 ? std::min(done, 1.0) : 0;
  const std::string filled(static_cast<std::size_t>(share * kBarWidth), '#');
  write_error_stream(fmt::format("\r{:8}[{:.<{}}] {:3.0f}%", stage, filled, kBarWidth, 100 * share));
  bar_shown_ = true;
  drawn_ = now;
}

CleanStop::CleanStop() {
  struct sigaction action {};
  action.sa_handler = [](int) { stop_requested = true; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction before {};
    sigaction(signal, nullptr, &before);
    if (before.sa_handler == SIG_IGN) continue;  // As under nohup.
    sigaction(signal, &action, nullptr);
    before_.emplace_back(signal, before);
  }
}

CleanStop::~CleanStop() {
  for (const auto& [signal, action] : before_) sigaction(signal, &action, nullptr);
}

}  // namespace amore
