#include <sstream>

#include "support/floor_drive.hpp"
#include "support/programs.hpp"

namespace omnislam {
namespace {

using test::FloorDrive;

test::ProgramRun ptam_on(const FloorDrive& drive, const std::string& arguments = "--threads 1") {
  const test::ScratchFolder input;
  drive.write(input.path());
  return {"ground_ptam", input.path(), arguments};
}

std::ptrdiff_t ptam_poses(const test::ProgramRun& run) {
  std::istringstream text(run.folder.read("trajectory.txt"));
  std::ptrdiff_t count = 0;
  for (std::string line; std::getline(text, line);) count += line.starts_with('#') ? 0 : 1;
  return count;
}

bool ptam_blackout(int frame) { return frame >= 30 && frame < 40; }

TEST(GroundPtam, OneThreadRepeatsExactly) {
  const auto first = ptam_on({}), second = ptam_on({});
  EXPECT_LT(first.ate(), 0.01);
  EXPECT_EQ(first.folder.read("trajectory.txt"), second.folder.read("trajectory.txt"));
  EXPECT_EQ(first.folder.read("map.ply"), second.folder.read("map.ply"));
}

TEST(GroundPtam, IsMetricForOtherMountings) {
  EXPECT_LT(ptam_on({.height = 0.15, .pitch = 0.1}).ate(), 0.02);
  EXPECT_LT(ptam_on({.height = 1.5, .pitch = 0.5}).ate(), 0.02);
  EXPECT_LT(ptam_on({.stated_pitch = degrees(22)}).ate(), 0.02);
}

TEST(GroundPtam, FindsAPitchThatIsNotStated) {
  for (const double error : {-10.0, 4.6}) {
    const auto run = ptam_on({.stated_pitch = FloorDrive{}.pitch + degrees(error)});
    EXPECT_NEAR(run["/pitch_correction"], -error, 1);
    EXPECT_LT(run.ate(), 0.02);
  }
}

TEST(GroundPtam, MapsTheRoomsSurfacesWithAndWithoutTheHomographyCheck) {
  std::vector<int> counts;
  for (const std::string check : {"off", "on"}) {
    const FloorDrive drive;
    const auto run = ptam_on(drive, "--threads 1 --homography-check " + check);
    const std::string ply = run.folder.read("map.ply");
    std::istringstream rows(ply.substr(ply.find('\n', ply.find("end_header"))));
    const Eigen::Vector3f eye = (to_3d(drive.start) * drive.mounting(0)).position().cast<float>();
    int points = 0, right = 0;
    for (Eigen::Vector3d point; rows >> point.x() >> point.y() >> point.z(); ++points) {
      const Eigen::Vector3f sight = (to_3d(drive.start) * point).cast<float>() - eye;
      right += std::abs(Rooms::cast(eye, sight.normalized()).distance / sight.norm() - 1) < 0.05F ? 1 : 0;
    }
    EXPECT_GT(right, 0.85 * points);  // The block hides some from the start.
    counts.push_back(points);
  }
  EXPECT_GT(counts[0], counts[1]);
  EXPECT_GT(counts[1], 200);
}

TEST(GroundPtam, WaitsWhileStillOrTurningAndLaterTurnsOnTheSpot) {
  const auto motion = [](int i) {
    if (i < 20) return Eigen::Vector2d(0, i < 10 ? 0 : 0.02);
    return i < 45 || i >= 97 ? Eigen::Vector2d(0.04, 0) : Eigen::Vector2d(0, -0.065);
  };
  const auto unmapped = ptam_on({.frames = 20, .motion = motion});
  EXPECT_EQ(unmapped.summary["keyframes"], 0);
  EXPECT_EQ(unmapped.status, 3);
  const auto run = ptam_on({.frames = 120, .motion = motion});
  EXPECT_LT(run.ate(), 0.02);
  EXPECT_EQ(ptam_poses(run), 120);
}

TEST(GroundPtam, GivesNoPoseToFramesBeforeAGapInTheStartUp) {
  const auto run = ptam_on({.is_black = [](int frame) { return frame >= 1 && frame < 11; }});
  EXPECT_EQ(run["/lost_frames"], 11);
  EXPECT_LT(run.ate(), 0.02);
}

TEST(GroundPtam, RelocalisesAfterCreepingOrBeingCarriedBackInTheDark) {
  const auto creep = [](int i) { return Eigen::Vector2d(ptam_blackout(i) ? 0.01 : 0.04, 0.005); };
  const auto carry = [](int i) { return i == 39 ? Eigen::Vector2d(-1.2, 0.3) : Eigen::Vector2d(0.04, 0); };
  for (const FloorDrive& drive : {FloorDrive{.motion = creep, .is_black = ptam_blackout},
                                  FloorDrive{.motion = carry, .is_black = ptam_blackout}}) {
    const auto run = ptam_on(drive);
    EXPECT_EQ(run["/relocalizations"], 1);
    EXPECT_EQ(ptam_poses(run), 50);
    EXPECT_LT(run.ate(), 0.01);
  }
}

TEST(GroundPtam, StartsANewMapIfItNeverSeesTheOldOneAgain) {
  const auto about = [](int i) { return i == 39 ? Eigen::Vector2d(0, 3) : Eigen::Vector2d(0.04, 0); };
  const FloorDrive drive{.frames = 60, .motion = about, .is_black = ptam_blackout};
  const auto run = ptam_on(drive, "");
  EXPECT_EQ(run["/maps"], 2);
  EXPECT_EQ(ptam_poses(run), 50);
  EXPECT_LE(run["/doubtful/0/from"], 3.0);
  EXPECT_GE(run["/doubtful/0/to"], 4.0);

  const auto published = ptam_on(drive, "--preset paper");
  EXPECT_EQ(published.status, 3);
  EXPECT_EQ(ptam_poses(published), 30);
  EXPECT_EQ(ptam_on({.frames = 5, .is_black = [](int) { return true; }}).status, 3);
}

using GroundPtamOnData = test::WithData;

TEST_F(GroundPtamOnData, FloorOffice) {
  const test::ProgramRun run("ground_ptam", data("sequences/floor-office"));
  EXPECT_LT(run.ate(), 0.002);  // Two threads do not repeat exactly.
  EXPECT_EQ(ptam_poses(run), 424);
}

TEST_F(GroundPtamOnData, KittiWithoutFittingTheScale) {
  const test::ProgramRun run("ground_ptam", data("sequences/kitti00"));
  EXPECT_LT(run.ate(), 1.0);
  EXPECT_EQ(ptam_poses(run), 200);
}

}  // namespace
}  // namespace omnislam
