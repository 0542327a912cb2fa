// Metric monocular SLAM from images and the camera's mounting, by parallel tracking and mapping.
#include "omnislam/systems/ground_ptam.hpp"

#include "common/sequences.hpp"
#include "omnislam/vision/draw.hpp"
#include "omnislam/vision/ptam_image.hpp"

using namespace omnislam;
using namespace omnislam::program;

namespace {

Results run_ptam(Sequence& sequence, const SequenceOptions& flags, const PtamOptions& options) {
  GroundPtam slam(sequence.camera(), sequence.robot_from_camera(), PtamFrontEnd(sequence.usable_area()),
                  options);
  std::mt19937 random(flags.seed);
  Results& results = sequence.results();
  std::int64_t relocalizations = 0;
  while (const auto frame = sequence.next()) {
    Stopwatch watch;
    const PtamFrameSummary seen = slam.add(frame->time, frame->grey, random);
    results.steps.push_back({frame->time, watch.lap(), slam.landmark_count(), seen.matches.size(),
                             seen.sought - seen.matches.size()});
    results.lost = seen.tracking == Tracking::lost;
    relocalizations += seen.tracking == Tracking::relocalized ? 1 : 0;
    if (flags.save_frames) sequence.save_frame(*frame, draw_tracks(frame->grey, seen.matches));
  }
  if (!interrupted()) slam.finish();

  for (const auto& [time, pose] : slam.trajectory()) results.trajectory.push_back({time, pose});
  for (const auto& [id, point] : slam.landmarks()) results.map.push_back({id, point.position()});
  results.summary["keyframes"] = std::uint64_t{slam.keyframe_count()};
  const std::uint64_t lost_frames = results.steps.size() - results.trajectory.size();
  results.summary["lost_frames"] = lost_frames;
  results.summary["relocalizations"] = relocalizations;
  if (lost_frames > 0) results.warnings.push_back(std::to_string(lost_frames) + " frames have no pose");
  results.summary["maps"] = std::uint64_t{slam.map_count()};
  const Rotation3d correction =
      slam.robot_from_camera().rotation() * sequence.robot_from_camera().rotation().inverse();
  results.summary["pitch_correction"] = correction.log().y() / degrees(1);
  results.add_health(slam.health(), slam.doubtful());
  if (slam.keyframe_count() == 0) {
    results.warnings.emplace_back("no map: the camera was never seen to travel over a textured floor");
    results.lost = !interrupted();
  }
  return results;
}

}  // namespace

int main(int argc, char** argv) {
  Program program("ground_ptam", "Parallel tracking and mapping, with the scale from the floor",
                  "a folder of images or a video");
  std::string threads, check;
  program.choice("--threads", threads, {"2", "1"},
                 "With 1, the mapper runs between frames and results repeat");
  program.choice("--homography-check", check, {"preset", "on", "off"}, "Keep only new points on one plane");
  SequenceOptions flags(program);

  return program.run(argc, argv, [&] {
    Sequence sequence(program, flags,
                      {.odometry = OdometryUse::unused, .camera_height = true, .forward_camera = true});
    PtamOptions options = flags.with_preset(PtamOptions{});
    options.mode = threads == "1" ? PtamMode::sequential : PtamMode::recorded;
    if (check != "preset") options.homography_check = check == "on";
    return run_ptam(sequence, flags, options);
  });
}
