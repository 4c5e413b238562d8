// The tasks of amore-run. Each is one file in this folder, one declaration here and one row in tasks.cpp.
#pragma once

#include <string>
#include <vector>

#include "core/recording/recording.hpp"
#include "models/fit.hpp"
#include "tools/job/job.hpp"
#include "tools/tasks/console.hpp"

namespace amore {

/// Runs the job's task, once it has what that task needs.
void run_job(const Job& job, Console& console);

std::vector<std::string> task_names();
/// A line on each task, for --help.
std::string task_help();

void run_fit(const Job& job, Console& console);
void run_check(const Job& job, Console& console);
void run_convert(const Job& job, Console& console);
void run_segment(const Job& job, Console& console);
void run_forecast(const Job& job, Console& console);
void run_filter(const Job& job, Console& console);
void run_simulate(const Job& job, Console& console);
void run_sweep(const Job& job, Console& console);
/// The same on data that has been read. The fits report to the monitor.
void sweep(const Job& job, const Dataset& data, Console& console, Monitor& monitor);
void run_export(const Job& job, Console& console);
void run_generate(const Job& job, Console& console);

/// Reads the data, or this rank's share of it, and says how it was read.
Recording read_data(const DataSettings& settings, Console& console, const Communicator& comm = alone());
/// The same for a model: its columns in its order.
Recording read_data_for(const Model& model, const Job& job, Console& console);

/// Fits from, and saves to, the checkpoint in the job's output folder, which the caller removes with its results.
Fit fit_resumably(Job job, const Dataset& data, Monitor& monitor);
inline constexpr std::string_view kCheckpointFile = "checkpoint.bin";

}  // namespace amore
