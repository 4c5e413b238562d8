#include "models/search/widen.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <utility>

#include "core/expression.hpp"
#include "core/parallel.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"

namespace amore {
namespace {

bool is_used(const Model& model, std::size_t term) {
  return std::ranges::any_of(model.modes, [&](const Mode& mode) {
    for (std::size_t e = 0; e < mode.coefficients.rows(); ++e) {
      if (mode.coefficients(e, term) != 0) return true;
    }
    return false;
  });
}

std::vector<Series> sampled_runs(const Candidate& from, std::size_t mode, std::size_t steps) {
  const Frame& frame = *from.frame;
  const auto runs =
      runs_in_mode(*frame.data, frame.scales, from.segmentation.modes, static_cast<int>(mode), frame.scales.margin);
  return draw_runs(*frame.data, cut_runs(runs, 256), steps, 0);
}

/// One equation's terms are chosen anew among all, and the others' only move.
std::vector<Summand> columns_for(const Matrix& coefficients, const Constraints& constraints, std::size_t equation) {
  std::vector<Summand> columns;
  for (std::size_t e = 0; e < coefficients.rows(); ++e) {
    for (std::size_t p = 0; p < coefficients.cols(); ++p) {
      if (constraints(e, p).free() && (e == equation || coefficients(e, p) != 0)) columns.push_back({e, p});
    }
  }
  return columns;
}

/// The choice of terms, with only the clearest of those from `first_new` on. A dozen would approximate anything.
Terms with_few_new_terms(const NormalEquations& normal, const Library& library, Constraints constraints,
                         std::size_t first_new) {
  constexpr std::size_t kMostNew = 3;
  for (;;) {
    Terms terms = choose_terms(normal, library, constraints, SampleSize::nominal);
    std::vector<Summand> taken;
    for (const auto [e, p] : normal.columns) {
      if (p >= first_new && terms.coefficients(e, p) != 0) taken.push_back({e, p});
      if (p >= first_new && terms.coefficients(e, p) == 0) constraints(e, p).kind = TermRule::Kind::forbid;
    }
    if (taken.size() <= kMostNew) return terms;
    const auto [e, p] = std::ranges::min(taken, {}, [&](Summand c) {
      return std::abs(terms.coefficients(c.equation, c.term)) / terms.standard_error(c.equation, c.term);
    });
    constraints(e, p).kind = TermRule::Kind::forbid;
  }
}

Widening screen_family(const Candidate& from, const Family& family, const Linearisation& linearise) {
  const std::vector<std::string>& variables = from.model.library.variables();
  const Frame& frame = *from.frame;
  Widening widening{family.name, from.model.library.settings()};
  LibrarySettings all = widening.library;
  for (const Family::Member& member : family.members) {
    for (const double guess : member.guesses.empty() ? std::vector{0.0} : member.guesses)
      add_member(member, guess, variables, all);
  }
  const Model wide = with_library(from.model, Library(variables, all));
  const Constraints constraints = Prior(wide.library, *frame.data, frame.settings, frame.parent).common;
  Model chosen = wide;  // In which a new term is not zero if some equation takes it.
  for (std::size_t k = 0; k < from.size(); ++k) {
    for (std::size_t e = 0; e < wide.states && from.fits[k].normal.steps > 0; ++e) {
      const std::vector<Summand> columns = columns_for(wide.modes[k].coefficients, constraints, e);
      const auto is_new = [&](Summand column) { return column.term >= from.model.library.size(); };
      if (std::ranges::none_of(columns, is_new)) continue;
      const NormalEquations normal = linearise(wide, k, columns);
      const Terms terms = with_few_new_terms(normal, wide.library, constraints, from.model.library.size());
      double price = 0;
      for (const Summand& column : columns) {
        if (is_new(column) && terms.coefficients(e, column.term) != 0 && column.equation == e)
          price += term_penalty(wide.library, column.term, normal.steps);
      }
      const double fall = normal.squares_at(normal.origin) - normal.squares_at(terms.coefficients);
      const double left = std::max(1 - fall / normal.whiteness[e].squares, 1e-6);
      // Correlated errors count for fewer steps, and yet the right term would remove their correlation.
      const double gain = -normal.steps / std::sqrt(normal.inflation(e)) * std::log(left) - price;
      if (price == 0 || !(gain > 0)) continue;
      widening.gain += gain;
      std::ranges::copy(terms.coefficients.row(e), chosen.modes[k].coefficients.row(e).begin());
    }
  }
  // Neighbouring guesses of a constant that are both chosen stand for one between them.
  std::size_t next = widening.library.terms.size();
  std::vector<bool> taken(wide.library.size());
  for (const Family::Member& member : family.members) {
    double product = 1, count = 0;
    for (std::size_t i = 0; i < std::max<std::size_t>(member.guesses.size(), 1); ++i) {
      const std::size_t term = wide.library.find(all.terms[next++]).value_or(0);
      if (term < from.model.library.size() || taken[term] || !is_used(chosen, term)) continue;
      taken[term] = true;
      product *= member.guesses.empty() ? 1 : std::abs(member.guesses[i]);
      ++count;
    }
    const double sign = member.guesses.empty() ? 1 : member.guesses.front();
    if (count > 0) add_member(member, std::copysign(std::pow(product, 1 / count), sign), variables, widening.library);
  }
  return widening;
}

/// The angular frequency at which the periodogram of a column's innovations peaks, if it stands far above the rest.
std::optional<double> strongest_frequency(const Candidate& from, double span) {
  constexpr std::size_t kMostFrequencies = 2048;
  constexpr double kLeastShare = 0.03, kLeastPeak = 30;  // Of the variance; and over white noise's mean.
  const Frame& frame = *from.frame;
  const double spacing = std::numbers::pi / span / 2;
  const auto count = std::min(static_cast<std::size_t>(span / frame.scales.time_step), kMostFrequencies);
  Array2<std::complex<double>> sums(from.model.recorded(), count);
  std::vector<double> squares(sums.rows()), cells(sums.rows());
  for (std::size_t k = 0; k < from.size(); ++k) {
    if (from.fits[k].normal.steps == 0) continue;
    const std::vector<Series> runs = sampled_runs(from, k, 4096 / from.size());
    ModeFilter filter({from.model, k, frame.scales, frame.device}, *frame.data, runs);
    const Matrix& errors = filter.errors(from.fits[k].noise);
    for (std::size_t place = 0; const Series& run : runs) {
      for (std::size_t row = run.begin; row < run.end(); ++row, ++place) {
        const std::complex<double> turn = std::polar(1.0, spacing * frame.data->time[row]);
        for (std::size_t m = 0; m < sums.rows(); ++m) {
          if (!std::isfinite(errors(place, m)) || row <= run.begin + from.model.latent) continue;
          std::complex<double> wave = errors(place, m);
          squares[m] += std::norm(wave);
          ++cells[m];
          for (std::complex<double>& sum : sums.row(m)) {
            sum += wave;
            wave = {wave.real() * turn.real() - wave.imag() * turn.imag(),
                    wave.real() * turn.imag() + wave.imag() * turn.real()};
          }
        }
      }
    }
  }
  std::optional<double> best;
  double most = kLeastShare;
  for (std::size_t m = 0; m < sums.rows(); ++m) {
    for (std::size_t j = 8; j < count; ++j) {  // Fewer than two periods are a drift.
      const double peak = std::norm(sums(m, j)) / squares[m];
      if (!(peak > kLeastPeak && 2 * peak / cells[m] > most)) continue;
      most = 2 * peak / cells[m];
      best = spacing * static_cast<double>(j);
    }
  }
  return best;
}

}  // namespace

std::vector<Widening> widenings(const Candidate& from, bool Family::*kind, Linearisation linearise) {
  const Frame& frame = *from.frame;
  std::vector<std::vector<Series>> runs;
  for (std::size_t k = 0; !linearise && k < from.size(); ++k) runs.push_back(sampled_runs(from, k, 2000));
  if (!linearise) {
    linearise = [&](const Model& model, std::size_t k, std::span<const Summand> columns) {
      ModeFilter filter({model, k, frame.scales, frame.device}, *frame.data, runs[k]);
      filter.relinearise(from.fits[k].noise);
      return filter.normal_equations(from.fits[k].noise, columns);
    };
  }
  std::vector<Family> families = families_for(*frame.data, from.model.timed());
  std::erase_if(families, [&](const Family& family) { return !(family.*kind); });
  std::vector<Widening> found(families.size());
  parallel_for(found.size(), [&](std::size_t i) { found[i] = screen_family(from, families[i], linearise); });
  std::ranges::stable_sort(found, std::greater{}, &Widening::gain);
  std::vector<Widening> distinct;
  for (Widening& widening : found) {
    if (widening.gain > 0 && std::ranges::count(distinct, widening.library, &Widening::library) == 0)
      distinct.push_back(std::move(widening));
  }
  return distinct;
}

std::optional<Candidate> with_periodic_drive(const Candidate& from) {
  const Frame& frame = *from.frame;
  const auto [first, last] = std::ranges::minmax(frame.data->time);
  const std::optional<double> frequency = strongest_frequency(from, last - first);
  std::vector<std::string> variables = from.model.library.variables();
  LibrarySettings library = from.model.library.settings();
  if (!library.timed) variables.push_back(frame.recording.clock);
  if (!frequency || std::ranges::count(variables, frame.recording.clock) > 1) return {};
  library.timed = true;
  // Far from the clock's zero, the least change of the frequency would turn the phase right round.
  const std::string clock = spell_variable(frame.recording.clock);
  const std::string time = first > last - first ? '(' + clock + '-' + to_text({.number = first}, {}) + ')' : clock;
  add_member({"cos(", '*' + time + ')', {*frequency}}, *frequency, variables, library);
  library.terms.push_back("sin" + library.terms.back().substr(3));
  Model model = with_library(from.model, Library(std::move(variables), std::move(library)));
  return Candidate::on(frame.recording, std::move(model), frame.settings, frame.device);
}

LibrarySettings used_library(const Model& model) {
  const Library& library = model.library;
  LibrarySettings used = library.settings();
  std::erase_if(used.terms, [&](const std::string& term) { return !is_used(model, library.find(term).value_or(0)); });
  std::erase_if(used.constants, [&](const Constant& constant) {
    const std::size_t symbol = library.parse(spell_variable(constant.name)).variable;
    return std::ranges::none_of(used.terms,
                                [&](const std::string& term) { return library.parse(term).involves(symbol); });
  });
  return used;
}

}  // namespace amore
