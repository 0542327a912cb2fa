// What a system that runs a filter says of each frame.
#pragma once

#include "omnislam/core/health.hpp"
#include "omnislam/filter/options.hpp"

namespace omnislam {

struct FrameSummary : UpdateSummary {
  Health health = Health::sound;
  Evidence evidence = Evidence::confirmed;  ///< Why the health is what it is.
};

}  // namespace omnislam
