#pragma once

#include <omnislam/filter/ekf.hpp>

// Four doubles fill an AVX register, so Eigen aligns this state differently with AVX and without.
using Target = omnislam::State<omnislam::Field<"x", Eigen::Vector4d>>;
using Tracker = omnislam::Ekf<Target>;

bool correct(Tracker& tracker, double measured);
