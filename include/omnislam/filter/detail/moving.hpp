// Applying a solved update: the blocks take their step, and the covariance follows the consistency policy.
#pragma once

#include "omnislam/filter/detail/kalman.hpp"
#include "omnislam/filter/detail/observing.hpp"
#include "omnislam/filter/detail/world_response.hpp"

namespace omnislam::detail {

template <Linearization Method, StateLike S, Block... Kinds>
class Moving : public Observing<Method, S, Kinds...> {
  using Base = Observing<Method, S, Kinds...>;
  using T = ScalarOf<S>;
  using Robot = RobotField<S>;
  using RobotPose = typename Robot::Field::Type;

 protected:
  using Base::Base;

  /// The number of the robot's rotation coordinates.
  static constexpr int turns = [] {
    if constexpr (Robot::exists) return RobotPose::turn_dof;
    return 0;
  }();

  /// What `commit` needs for n coordinates and m rows.
  static constexpr std::size_t commit_memory_size([[maybe_unused]] std::size_t n,
                                                  [[maybe_unused]] std::size_t m) {
    if constexpr (Robot::exists) return WorldResponse<RobotPose>::memory_size(n, m);
    return 0;
  }

  /// `source` gives the observations again at another point: see `Correction`.
  template <class Update, class Source>
  void commit(Update& kalman, Source& source, bool by_joseph_form, [[maybe_unused]] T* memory) {
    if constexpr (Robot::exists) {
      set_zero(kalman.turn_changes());
      if (this->invariant()) allow_for_absolute(kalman, source, memory);
    }
    if (by_joseph_form) kalman.apply_joseph_form(source.seen());
    if constexpr (Robot::exists) {
      this->invariant() ? move_invariantly(kalman) : move_plainly(kalman);
    } else {
      move_plainly(kalman);
    }
    keep_variances_positive(this->P());
  }

  /// The textbook update.
  template <class Update>
  void move_plainly(Update& kalman) {
    kalman.subtract();
    this->for_each_block([&]<class B>(B& block, int offset) {
      const B after = corrected(block, kalman.step() + offset, false);
      if constexpr (Stepping<B>) transport_errors(offset, position_transport(block, after));
      block = after;
    });
  }

 private:
  const RobotPose& robot() const { return this->state_.template get<Robot::Field::name>(); }
  static constexpr int robot_offset = S::template offset<Robot::Field::name>;

  template <int K>
  void transport_errors(int offset, const Eigen::Matrix<T, K, K>& G) {
    auto work = this->template columns<K>();
    transport_block(this->P(), offset, G, view(work));
  }

  /// The policy of invariance.hpp: first the attached blocks, with the subtraction, and then the frames.
  template <class Update>
  void move_invariantly(Update& kalman) {
    const auto U = kalman.turn_changes();
    this->for_each_block([&]<class B>(B& block, int offset) {
      if constexpr (!Frame<B>) {
        const B after = corrected(block, kalman.step() + offset, true);
        if constexpr (AttachedTo<B, RobotPose>)
          add(U.row_range(offset, fixed<dof<B>>), view(turn_change<RobotPose>(block, after)));
        block = after;
      }
    });
    kalman.subtract_and_turn(robot_offset + dof<RobotPose> - turns, turn_in_world(robot()));
    this->for_each_block([&]<class B>(B& block, int offset) {
      if constexpr (Frame<B>) {
        const B after = corrected(block, kalman.step() + offset, true);
        transport_errors(offset, transport(block, after));
        block = after;
      }
    });
  }

  /// If any observation is absolute, mends the step and starts U, as world_response.hpp says.
  template <class Update, class Source>
  void allow_for_absolute(Update& kalman, Source& source, T* memory) {
    WorldResponse<RobotPose> response(this->coordinates(), kalman.rows(), memory);
    fill_motions(response, nullptr);
    bool absolute = false;
    source.seen().for_each(
        [&](int row, const auto& one) { absolute = response.start(row, one.dynamic()) || absolute; });
    if (!absolute) return;
    do {
      kalman.apply_gain(response.target(), response.step);
      bend(response.step, kalman.step());
      source.revisit({kalman.step(), false},
                     [&](std::size_t /*index*/, int row, const auto& first, const auto& again) {
                       response.reach(row, first.dynamic(), again.parts().dynamic());
                     });
    } while (response.aim_again());
    take_out_turn(response);
    fill_motions(response, response.step);
    source.revisit({response.step, false},
                   [&](std::size_t /*index*/, int row, const auto& /*first*/, const auto& again) {
                     response.revisit(row, again.parts().dynamic());
                   });
    const auto [shift, rest] = response.remedy(robot());
    for (int j = 0; j < turns; ++j) kalman.apply_gain(rest.column(j), kalman.turn_changes().column(j));
    add_product(kalman.turn_changes().dynamic(), response.motions, view(shift));
  }

  /// Takes out of the step its regression on the robot's turn.
  template <Frame F>
  void take_out_turn(WorldResponse<F>& response) {
    constexpr int first = robot_offset + dof<F> - turns;
    using Turn = Vector<T, turns>;
    const Turn weights = solve_semidefinite(this->template part<Turn, Turn>(first, first),
                                            vector_at<turns>(response.step + first));
    for (int k = 0; k < turns; ++k)
      add_scaled(response.step, -weights[k], whole_column(this->P(), first + k, response.work),
                 this->coordinates());
  }

  /// N at the estimate, or after a step from it.
  template <Frame F>
  void fill_motions(WorldResponse<F>& response, const T* step) {
    this->for_each_block([&]<class B>(const B& block, int offset) {
      const auto rows = response.motions.row_range(offset, fixed<dof<B>>);
      std::fill_n(response.attached + offset, dof<B>, AttachedTo<B, F> ? 1 : 0);
      if constexpr (AttachedTo<B, F>) {
        assign(rows, view((step ? corrected(block, step + offset, true) : block).motion_jacobian()));
      } else {
        set_zero(rows);
      }
    });
  }

  /// The step by which attached blocks follow the robot's turn on arcs, as its own position does, and not on
  /// their tangents. A large turn of the whole map then keeps its shape. Each block takes what it moves
  /// beyond the robot's motion halfway through that motion.
  void bend(const T* straight, T* bent) {
    Tangent<RobotPose> own = vector_at<dof<RobotPose>>(straight + robot_offset);
    const Tangent<RobotPose> twist = times(Covariance<RobotPose>(robot().adjoint()), own);
    scale(own.data(), 0.5, fixed<dof<RobotPose>>);
    const RobotPose half = omnislam::plus(robot(), own) * robot().inverse();
    std::copy_n(straight, this->coordinates(), bent);
    this->for_each_block([&]<class B>(const B& block, int offset) {
      if constexpr (AttachedTo<B, RobotPose> && !Frame<B>) {
        Tangent<B> beyond = vector_at<dof<B>>(straight + offset);
        add_product(view(beyond), view(block.motion_jacobian()), view(twist), -1);
        const Tangent<B> step = omnislam::minus(omnislam::plus(block.moved(half), beyond).moved(half), block);
        std::copy_n(step.data(), dof<B>, bent + offset);
      }
    });
  }
};

}  // namespace omnislam::detail
