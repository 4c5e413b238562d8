#include <algorithm>
#include <cctype>
#include <map>
#include <optional>
#include <regex>

#include "tests/ptx/interpreter/fault.hpp"
#include "tests/ptx/interpreter/kernel.hpp"
#include "tests/ptx/interpreter/memory.hpp"

namespace amore::ptx {
namespace {

[[noreturn]] void unknown(std::string_view text) { throw Fault("unknown instruction: " + std::string(text)); }

/// Words, which include their dots, and single punctuation marks.
class Tokens {
 public:
  explicit Tokens(std::string_view text) : rest_(text) {}

  std::string_view peek() {
    skip_blanks();
    if (rest_.empty()) unknown("the text ends inside a kernel");
    const auto in_word = [](unsigned char c) {
      return std::isalnum(c) || c == '_' || c == '.' || c == '%' || c == '$';
    };
    const std::size_t length = std::ranges::find_if_not(rest_, in_word) - rest_.begin();
    return rest_.substr(0, std::max<std::size_t>(length, 1));
  }

  std::string next() {
    std::string token(peek());
    rest_.remove_prefix(token.size());
    return token;
  }

  bool accept(std::string_view token) {
    if (peek() != token) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  void expect(std::string_view token) {
    if (!accept(token)) unknown(line());
  }

  std::uint64_t number() { return std::stoull(next(), nullptr, 0); }

  std::string_view line() {
    skip_blanks();
    return rest_.substr(0, rest_.find('\n'));
  }

  void skip_line() { rest_.remove_prefix(line().size()); }

 private:
  void skip_blanks() {
    while (!rest_.empty()) {
      if (rest_.starts_with("//")) {
        rest_.remove_prefix(std::min(rest_.find('\n'), rest_.size()));
      } else if (std::isspace(static_cast<unsigned char>(rest_.front()))) {
        rest_.remove_prefix(1);
      } else {
        return;
      }
    }
  }

  std::string_view rest_;
};

struct Variable {
  std::string name;
  std::size_t alignment;
  std::size_t bytes;  ///< Zero for an array of unstated size.
};

/// Reads `[.align n] .type name[[count]]`.
Variable parse_variable(Tokens& tokens) {
  const std::size_t alignment = tokens.accept(".align") ? tokens.number() : 0;
  const std::size_t element = std::stoul(tokens.next().substr(2)) / 8;
  Variable variable{tokens.next(), std::max(alignment, element), element};
  if (tokens.accept("[")) {
    variable.bytes *= tokens.peek() == "]" ? 0 : tokens.number();
    tokens.expect("]");
  }
  return variable;
}

const std::regex kAccess(R"((ld|st)(\.global|\.shared|\.param)?(?:\.nc)?(?:\.v[24])?\.([busf])(8|16|32|64))");
const std::map<std::string, Space> kSpaces{
    {"", Space::generic}, {".global", Space::global}, {".shared", Space::shared}, {".param", Space::parameter}};
const std::map<std::string, Action> kControl{{"bra", Action::branch},
                                             {"bra.uni", Action::branch},
                                             {"ret", Action::exit},
                                             {"bar.sync", Action::block_barrier},
                                             {"bar.warp.sync", Action::warp_barrier}};
const std::map<std::string, Shuffle> kShuffles{{"shfl.sync.up.b32", Shuffle::up},
                                               {"shfl.sync.down.b32", Shuffle::down},
                                               {"shfl.sync.bfly.b32", Shuffle::butterfly},
                                               {"shfl.sync.idx.b32", Shuffle::index}};

/// Fills in a load or store from its mnemonic, if it is one.
bool decode_access(const std::string& mnemonic, Instruction& instruction) {
  std::smatch parts;
  if (!std::regex_match(mnemonic, parts, kAccess)) return false;
  instruction.action = parts[1] == "ld" ? Action::load : Action::store;
  instruction.space = kSpaces.at(parts[2]);
  instruction.sign_extends = parts[3] == "s";
  instruction.element_bytes = std::stoul(parts[4]) / 8;
  return instruction.space != Space::parameter || instruction.action == Action::load;
}

/// Fills in what the mnemonic alone says.
void decode(const std::string& mnemonic, Instruction& instruction) {
  instruction.operation = find_operation(mnemonic);
  if (instruction.operation != nullptr) return;
  if (kControl.contains(mnemonic)) {
    instruction.action = kControl.at(mnemonic);
  } else if (kShuffles.contains(mnemonic)) {
    instruction.action = Action::shuffle;
    instruction.shuffle = kShuffles.at(mnemonic);
  } else if (!decode_access(mnemonic, instruction)) {
    unknown(instruction.text);
  }
}

class Parser {
 public:
  Parser(std::string_view module, std::size_t entry) : module_(module), tokens_(module.substr(entry)) {
    for (const std::string_view name : kSpecialRegisters) declare_register(std::string(name));
  }

  Kernel parse() && {
    parse_signature();
    for (scopes_.emplace_back(); scopes_.size() > 1;) parse_statement();
    for (const auto& [index, label] : branches_) kernel_.code[index].target = labels_.at(label);
    return std::move(kernel_);
  }

 private:
  void parse_signature() {
    while (!tokens_.accept("{")) {
      const std::string word = tokens_.next();
      if (word == ".param") {
        const Variable parameter = parse_variable(tokens_);
        const std::size_t offset = (kernel_.parameter_bytes + parameter.alignment - 1) & -parameter.alignment;
        kernel_.parameters.push_back({offset, parameter.bytes});
        kernel_.parameter_bytes = offset + parameter.bytes;
        scopes_.back()[parameter.name] = constant(offset);
      } else if (word == ".maxntid") {
        kernel_.max_threads = tokens_.number();
        while (tokens_.accept(",")) kernel_.max_threads *= tokens_.number();
      }
    }
  }

  void parse_statement() {
    if (tokens_.accept("{")) {
      scopes_.emplace_back();
    } else if (tokens_.accept("}")) {
      scopes_.pop_back();
    } else if (tokens_.accept(".reg")) {
      parse_registers();
    } else if (tokens_.accept(".shared")) {
      declare_shared(parse_variable(tokens_));
      tokens_.expect(";");
    } else if (tokens_.peek() == ".pragma" || tokens_.peek() == ".loc") {
      tokens_.skip_line();
    } else if (tokens_.peek().starts_with('$')) {
      labels_[tokens_.next()] = kernel_.code.size();
      tokens_.expect(":");
    } else {
      kernel_.code.push_back(parse_instruction());
    }
  }

  /// Reads `.type name, name<count>;`.
  void parse_registers() {
    tokens_.next();
    do {
      const std::string name = tokens_.next();
      if (tokens_.accept("<")) {
        for (std::uint64_t i = 0, count = tokens_.number(); i < count; ++i) declare_register(name + std::to_string(i));
        tokens_.expect(">");
      } else {
        declare_register(name);
      }
    } while (tokens_.accept(","));
    tokens_.expect(";");
  }

  Instruction parse_instruction() {
    Instruction instruction{.text = std::string(tokens_.line())};
    if (tokens_.accept("@")) {
      instruction.guard_negated = tokens_.accept("!");
      instruction.guard = parse_value();
    }
    const std::string mnemonic = tokens_.next();
    decode(mnemonic, instruction);

    const Action action = instruction.action;
    if (action == Action::branch) branches_[kernel_.code.size()] = tokens_.next();
    if (action == Action::compute || action == Action::load || action == Action::shuffle) {
      parse_operand(instruction, instruction.results);
      tokens_.expect(",");
    }
    while (!tokens_.accept(";")) {
      parse_operand(instruction, instruction.sources);
      tokens_.accept(",");
    }

    if (mnemonic == "mov.b64" && instruction.results.size() == 2) instruction.action = Action::unpack;
    if (mnemonic == "mov.b64" && instruction.sources.size() == 2) instruction.operation = find_operation("pack.b64");
    if (instruction.action == Action::compute) {
      const std::size_t most_sources = mnemonic == "mov.b64" ? 2 : mnemonic.starts_with("mov") ? 1 : 4;
      if (instruction.results.size() != 1 || instruction.sources.size() > most_sources) unknown(instruction.text);
    }
    return instruction;
  }

  /// Reads `a`, `a|b`, `{a, b, ...}` or `[a+offset]`.
  void parse_operand(Instruction& instruction, std::vector<int>& registers) {
    if (tokens_.accept("[")) {
      registers.push_back(parse_value());
      if (tokens_.accept("+")) instruction.offset = tokens_.accept("-") ? -tokens_.number() : tokens_.number();
      tokens_.expect("]");
      return;
    }
    const bool vector = tokens_.accept("{");
    do {
      registers.push_back(parse_value());
    } while (tokens_.accept(vector ? "," : "|"));
    if (vector) tokens_.expect("}");
  }

  int parse_value() {
    if (tokens_.accept("-")) return constant(-tokens_.number());
    const std::string word = tokens_.next();
    if (word.starts_with("0f") || word.starts_with("0d")) return constant(std::stoull(word.substr(2), nullptr, 16));
    if (std::isdigit(static_cast<unsigned char>(word.front()))) return constant(std::stoull(word, nullptr, 0));
    for (auto scope = scopes_.rbegin(); scope != scopes_.rend(); ++scope) {
      if (const auto found = scope->find(word); found != scope->end()) return found->second;
    }
    if (const std::optional<Variable> array = module_shared_array(word)) return declare_shared(*array);
    unknown("the operand " + word);
  }

  /// Shared arrays are declared outside the entry when they are dynamic, or when several kernels use them.
  std::optional<Variable> module_shared_array(const std::string& name) const {
    for (const std::string_view start : {"\n.shared ", "\n.extern .shared "}) {
      for (std::size_t at = module_.find(start); at != std::string_view::npos; at = module_.find(start, at + 1)) {
        Tokens declaration(module_.substr(at + start.size()));
        if (Variable array = parse_variable(declaration); array.name == name) return array;
      }
    }
    return std::nullopt;
  }

  int declare_shared(const Variable& array) {
    const bool dynamic = array.bytes == 0;
    if (!dynamic) kernel_.shared_arrays.push_back(array.bytes);
    return scopes_.front()[array.name] = constant(kSharedLayout.start(dynamic ? 0 : kernel_.shared_arrays.size()));
  }

  void declare_register(const std::string& name) { scopes_.back()[name] = kernel_.registers++; }

  int constant(std::uint64_t value) {
    const auto found = std::ranges::find(kernel_.constants, value, &Kernel::Constant::value);
    if (found != kernel_.constants.end()) return found->number;
    kernel_.constants.push_back({kernel_.registers, value});
    return kernel_.registers++;
  }

  std::string_view module_;
  Tokens tokens_;
  Kernel kernel_;
  std::vector<std::map<std::string, int>> scopes_{1};
  std::map<std::string, std::size_t> labels_;
  std::map<std::size_t, std::string> branches_;
};

}  // namespace

Kernel parse_kernel(std::string_view module, const std::string& name) {
  const std::size_t entry = module.find(".entry " + name + "(");
  if (entry == std::string_view::npos) throw Fault("unknown kernel: the program holds no uncompressed PTX for it");
  return Parser(module, entry).parse();
}

}  // namespace amore::ptx
