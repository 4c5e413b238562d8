#include "tools/job/keys.hpp"

#include "core/limits.hpp"
#include "tools/job/bindings.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

std::vector<Key> job_keys(Job& job) {
  using namespace bind;
  constexpr std::uint64_t kMany = 1'000'000'000;
  DataSettings& data = job.data;
  FitSettings& model = job.fit;
  TrainSettings& train = job.fit.train;
  GenerateSettings& generate = job.generate;
  return {
      {"task", choice(job.task, task_names()), "What to do."},
      {"from", path(job.from, job.folder), "The `model.json` to work from, or the folder that holds it."},
      {"output", path(job.output, job.folder),
       "The folder for the results; `NAME-results` beside `NAME.json` if unset."},
      {"truth", path(job.truth, job.folder), "A file of true equations, to score the model's against."},
      {"report", flag(job.report), "Whether a fit writes `report.html`."},
      {"threads", whole(train.threads, 0, 1024), "The most threads to use; 0 leaves it to OpenMP."},

      {"data.path", paths(data.paths, job.folder), "A file or glob pattern, or a list of them."},
      {"data.time", text(data.time), "The time column."},
      {"data.series", text(data.series), "The column that tells recordings apart."},
      {"data.object", text(data.object), "The column that tells the objects of one recording apart."},
      {"data.signal", text(data.signal),
       "In a table with a row for each signal and time, the column that names the signal."},
      {"data.states", texts(data.states), "The columns that get equations."},
      {"data.inputs", texts(data.inputs), "Measured drives: they enter the library and get no equation."},
      {"data.between_samples", between(model.between),
       "How inputs run from one row to the next, all alike or by name; found from the data if unset."},
      {"data.labels", text(data.labels), "A column of true modes, used for scoring only."},
      {"data.known_modes", text(data.known_modes),
       "A column of modes that the fit is given; empty or -1 where unknown."},
      {"data.dt", positive(data.dt), "The step between rows, in place of a time column."},
      {"data.repeated_times", choice(data.repeated_times, {"events", "rounded"}),
       "Whether a repeated time marks an event, or stamps are coarser than the sampling."},
      {"data.date_order", choice(data.date_order, {"dmy", "mdy"}), "How to read a date such as 01/02/2024."},
      {"data.encoding", text(data.encoding), "The text encoding, by any name that `iconv -l` lists."},
      {"data.separator", text(data.separator), "The character between cells; a blank stands for any run of blanks."},
      {"data.decimal", choice(data.decimal, {".", ","}), "The decimal mark."},
      {"data.header_line", whole(data.header_line, 0, kMany),
       "The line of the column names, from 1; 0 if there is none."},
      {"data.first_line", whole(data.first_line, 1, kMany), "The line of the first row of data, from 1."},
      {"data.missing", texts(data.missing), "More spellings of an empty cell, such as `\"-9999\"`."},
      {"data.array", text(data.array),
       "The array, struct, group, sheet or topic to read, in a file that holds several."},
      {"data.frame_rate", positive(data.frame_rate), "The frames a second to keep of a motion-capture file."},
      {"data.axes", choices(data.axes, {"time", "state", "series", "object"}), "That array's axes, in order."},

      {"model.type", choice(model.interacting, {"amore", "amore-mio"}),
       "Objects that switch alone, or that make one another switch."},
      {"model.max_modes", whole(model.max_modes, 1, limits::kModes.most),
       "An upper bound: the fit keeps only the modes that the data needs."},
      {"model.modes", whole(model.modes, 1, limits::kModes.most), "Fixes the number of modes."},
      {"model.degree", whole(model.library.degree, 0, limits::kDegree.most),
       "The library holds every monomial up to this degree. It widens if this key and the next two are unset."},
      {"model.functions", choices(model.library.functions, {"sin", "cos", "exp", "sqrt", "abs"}),
       "Functions to apply to each variable."},
      {"model.terms", texts(model.library.terms), "More terms, as expressions such as `sin(x-y)` or `cos(2*t)`."},
      {"model.constants", constants(model.library.constants),
       "Constants inside those terms, to be fitted: each a first guess, or its `start`, `min` and `max`."},
      {"model.rules", bind_rules(model.rules), "Terms that are fixed, forbidden, required or bounded."},
      {"model.order", order(model.second_order), "2 if the states are positions whose velocities were not recorded."},
      {"model.latent", whole(model.latent, 0, limits::kLatent.most),
       "How many further states were not recorded; found from the data if unset."},
      {"model.delays", named_numbers(model.delays, 0), "Dead times by input; the others' are found from the data."},

      {"train.recipe", choice(train.recipe, {"auto", "paper"}),
       "The settings that need no tuning, or the published ones."},
      {"train.seed", seed(model.seed), "The same seed gives the same model."},
      {"train.device", choice(train.device, {"auto", "cpu", "cuda"}),
       "Where Adam and the `segment` task run; `auto` takes a GPU if that is faster."},
      {"train.random_start", flag(train.random_start), "Skips the mode search, as the paper does."},
      {"train.refine", flag(train.refine), "`false` ends the equations with Adam: no choice of terms and no refit."},
      {"train.steps", whole(train.steps, 0, kMany), "The most steps of Adam."},
      {"train.batch", whole(train.batch, 1, 1 << 16), "Windows in a step."},
      {"train.rate", positive(train.rate), "Adam's peak rate."},
      {"train.coefficient_rate", positive(train.coefficient_rate),
       "The peak rate for the equations' coefficients and noise."},
      {"train.sparsity", not_negative(train.sparsity),
       "The L1 step removes terms that add less than this share of a mode's steps."},
      {"train.hidden", whole(train.hidden, 0, 1024), "The width of the transition network; 0 for none."},
      {"train.counts", flag(train.counts), "`false` is the paper's ablation: the mode is drawn afresh at each step."},
      {"train.min_duration", whole(train.min_duration, 1, limits::kCounts.most),
       "The shortest learned duration, in rows."},
      {"train.max_duration", whole(train.max_duration, 1, limits::kCounts.most),
       "The longest learned duration, in rows."},
      {"train.checkpoint_seconds", not_negative(train.checkpoint_seconds), "The time between two checkpoints."},

      {"forecast.kind", choice(job.forecast.kind, {"one-step", "multi-step"}),
       "Each row from the observed rows before it, or a free run from the context."},
      {"forecast.context", whole(job.forecast.context, 1, limits::kRows.most),
       "The leading rows of each series, which are given and not forecast."},
      {"forecast.horizon", whole(job.horizon, 1, limits::kRows.most),
       "The rows to forecast after the context, past the end of a series if need be. The kind is then multi-step, and "
       "the context all that was recorded, unless they are set."},
      {"forecast.level", share(job.forecast.level), "The probability that an interval holds its observation."},
      {"forecast.samples", whole(job.forecast.samples, 1, 100'000), "The sampled paths of a multi-step forecast."},
      {"forecast.seed", seed(job.forecast.seed), "For those paths."},

      {"simulate.start", named_numbers(job.start.values),
       "Each state's first value and each input's constant one, in place of `data`. Latent states may be left out."},
      {"simulate.duration", positive(job.start.duration), "How long to run from `simulate.start`."},
      {"simulate.step", positive(job.start.step), "The time between rows; that of the fitted data if unset."},
      {"simulate.mode", whole(job.simulation.mode, 0, limits::kModes.most - 1),
       "The first mode; the likeliest for the first state if unset."},
      {"simulate.seed", seed(job.simulation.seed), "For the switches that have no guard, whose times are drawn."},

      {"generate.system", choice(generate.system, system_names()), "The benchmark system."},
      {"generate.series", whole(generate.series, 1, kMany), "How many series, or scenes of particles."},
      {"generate.rows", whole(generate.rows, 2, kMany), "The rows in each."},
      {"generate.step", positive(generate.step), "The time between rows."},
      {"generate.noise", not_negative(generate.noise),
       "Measurement noise, as a share of each state's standard deviation."},
      {"generate.objects", whole(generate.objects, 1, limits::kObjects.most), "The particles in a scene."},
      {"generate.seed", seed(generate.seed), "For the first states and the noise."},

      {"export.formats",
       choices(job.formats, {"c", "python", "latex", "graphviz", "fmu", "modelica", "matlab", "sbml"}),
       "What to write; the first four if unset."},
      {"export.prefix", text(job.prefix),
       "Replaces `hybrid` in the names that an export declares, so that a program can hold two."},

      {"sweep.settings", bind_axes(job.sweep.axes), "For each `model` or `train` key to vary, the list of its values."},
      {"sweep.seeds", list(job.sweep.seeds, seed), "The seeds to try with each combination; `train.seed` if unset."},
      {"sweep.held_out", share(job.sweep.held_out),
       "The share of the data that ranks the runs and that none is fitted to."},
  };
}

}  // namespace amore
