#pragma once

namespace amore {

enum class Recipe { automatic, paper };

/// How Adam trains. The defaults are the `auto` recipe.
struct TrainSettings {
  Recipe recipe = Recipe::automatic;
  bool random_start = false;  ///< Skips the search, as the paper does.
};

}  // namespace amore
