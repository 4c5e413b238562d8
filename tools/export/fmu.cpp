#include <fmt/format.h>
#include <fmt/ranges.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "core/io/input.hpp"
#include "core/io/output.hpp"
#include "core/io/zip.hpp"
#include "models/dynamics/stepper.hpp"
#include "tools/export/code.hpp"
#include "tools/export/export.hpp"

namespace amore {
namespace {

constexpr std::string_view kFmuSource =
#include "export/fmu.c.inc"
    ;

/// A folder of its own, which goes with it.
struct ScratchFolder {
  ScratchFolder() {
    std::string pattern = (std::filesystem::temp_directory_path() / "amore-XXXXXX").string();
    if (mkdtemp(pattern.data()) == nullptr)
      throw std::system_error(errno, std::generic_category(), "cannot make " + pattern);
    path = pattern;
  }
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder() {
    std::error_code ignored;
    std::filesystem::remove_all(path, ignored);
  }

  std::filesystem::path path;
};

/// Whether the C compiler made a shared library of the source.
bool compile_shared(const std::filesystem::path& source, const std::filesystem::path& library) {
  const char* named = std::getenv("CC");
  std::vector<std::string> words{named != nullptr && *named != '\0' ? named : "cc",
                                 "-std=c99",
                                 "-O2",
                                 "-shared",
                                 "-fPIC",
                                 "-o",
                                 library.string(),
                                 source.string(),
                                 "-lm"};
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  pid_t child = 0;
  int status = 1;
  if (posix_spawnp(&child, arguments[0], nullptr, nullptr, arguments.data(), environ) != 0) return false;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
  return status == 0;
}

/// The lists of modelDescription.xml, with the value references that fmu.c gives.
std::string fmu_variables(const Model& model) {
  const CodeWriter xml(model, Language::mathml);
  const std::size_t states = model.states, width = model.library.variables().size();
  std::vector<std::string> taken = model.library.variables();
  const auto unused = [&](std::string name) {
    while (std::ranges::count(taken, name) > 0) name += '_';
    return taken.emplace_back(name);
  };
  std::string variables, outputs, derivatives, initial;
  std::size_t count = 0;
  const auto add = [&](const std::string& name, std::size_t reference, std::string_view role, const std::string& type) {
    variables += fmt::format("    <ScalarVariable name={} valueReference=\"{}\" {}>{}</ScalarVariable>\n",
                             xml.literal(name), reference, role, type);
    return fmt::format("<Unknown index=\"{}\"/>", ++count);
  };
  std::vector<std::string> names(model.state_names().begin(), model.state_names().end());
  for (std::size_t m = 0; m < states; ++m) {
    const bool shown = m < model.recorded() && !model.has_feedthrough();
    if (m < model.recorded() && !shown) names[m] = unused(names[m] + "_state");
    const std::string unknown = add(names[m], m, shown ? R"(causality="output" initial="exact")" : R"(initial="exact")",
                                    fmt::format("<Real start=\"{}\" reinit=\"true\"/>", model.modes[0].first_mean[m]));
    if (shown) outputs += unknown;
  }
  for (std::size_t m = 0; m < states; ++m) {
    derivatives += add(unused("der(" + names[m] + ')'), width + m, R"(initial="calculated")",
                       fmt::format("<Real derivative=\"{}\"/>", m + 1));
  }
  for (std::size_t m = 0; model.has_feedthrough() && m < model.recorded(); ++m)
    initial += add(model.state_names()[m], width + states + m, R"(causality="output" initial="calculated")", "<Real/>");
  for (std::size_t u = 0; u < model.measured_inputs().size(); ++u)
    add(model.measured_inputs()[u], states + u, R"(causality="input")", R"(<Real start="0"/>)");
  outputs += initial + add(unused("mode"), 0, R"(causality="output" variability="discrete" initial="exact")",
                           fmt::format(R"(<Integer start="0" min="0" max="{}"/>)", model.modes.size() - 1));
  return fmt::format(R"(  <ModelVariables>
{}  </ModelVariables>
  <ModelStructure>
    <Outputs>{}</Outputs>
    <Derivatives>{}</Derivatives>
    <InitialUnknowns>{}</InitialUnknowns>
  </ModelStructure>
)",
                     variables, outputs, derivatives, derivatives + initial);
}

std::string fmu_description(const Model& model, std::string_view name, const std::string& guid,
                            std::span<const std::string> limits) {
  const std::string common =
      fmt::format(R"(modelIdentifier="{}" canNotUseMemoryManagementFunctions="true" canGetAndSetFMUstate="true">)"
                  R"(<SourceFiles><File name="fmu.c"/></SourceFiles>)",
                  name);
  return fmt::format(R"(<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="{0}" guid="{1}" generationTool="AMORE"
    description="A hybrid automaton. {2}" variableNamingConvention="flat" numberOfEventIndicators="{3}">
  <ModelExchange {4}</ModelExchange>
  <CoSimulation canHandleVariableCommunicationStepSize="true" {4}</CoSimulation>
  <LogCategories><Category name="logStatusError"/></LogCategories>
  <DefaultExperiment startTime="0" stopTime="{5}" stepSize="{6}"/>
{7}</fmiModelDescription>
)",
                     name, guid, fmt::join(limits, " "), CodeWriter(model, Language::c).guarded().size(), common,
                     1000 * model.time_step, model.time_step, fmu_variables(model));
}

}  // namespace

Export export_fmu(const Model& model, std::string_view prefix) {
  const std::string name(prefix.empty() ? "hybrid" : prefix), header = export_c(model);
  const std::string guid = fmt::format("{{{:016x}}}", std::hash<std::string>()(header));
  std::string source(kFmuSource);
  for (const auto& [place, text] : std::initializer_list<std::pair<std::string_view, std::string>>{
           {"@STARTS@", fmt::format("{}", fmt::join(model.modes[0].first_mean, ", "))},
           {"@GUID@", guid},
           {"@BLOW_UP@", float_literal(kBlowUp)}}) {
    source.replace(source.find(place), place.size(), text);
  }
  Export made{.limits = event_limits(model, false)};
  ArchiveFiles files{{"modelDescription.xml", fmu_description(model, name, guid, made.limits)},
                     {"sources/model.h", header},
                     {"sources/fmu.c", source}};
  const ScratchFolder scratch;
  write_file(scratch.path / "model.h", header);
  write_file(scratch.path / "fmu.c", source);
  if (compile_shared(scratch.path / "fmu.c", scratch.path / "fmu.so")) {
    files.emplace_back("binaries/linux64/" + name + ".so", read_file(scratch.path / "fmu.so"));
  } else {
    made.limits.emplace_back("No C compiler made a binary, so it holds only its sources. Name one in CC.");
  }
  write_zip(scratch.path / "model.fmu", files);
  made.bytes = read_file(scratch.path / "model.fmu");
  return made;
}

}  // namespace amore
