#include "omnislam/io/read_log.hpp"

#include "io/helpers.hpp"
#include "support/files.hpp"

namespace omnislam::test {
namespace {

std::vector<double> odometry_values(const std::string& bytes) {
  const ScratchFolder folder;
  std::vector<double> values;
  for (const auto& [time, speed, turn_rate] : read_odometry(folder.write("odometry.csv", bytes))) {
    values.insert(values.end(), {time, speed, turn_rate});
  }
  return values;
}

TEST(ReadOdometry, EveryFormGivesTheSameValues) {
  const std::string header = "timestamp,speed_m_s,turn_rate_rad_s";
  const std::vector<std::string> forms{
      header + "\n0.5,1,-0.25\n0.5,100,2.5\n",
      "\xEF\xBB\xBF" + header + "\r\n0.5,1,-0.25\r\n0.5,100,2.5\r\n\x1A",
      header + "\r0.5,1,-0.25\r0.5,100,2.5",
      header + ",\n\n,,,\n0.5, +1, -.25,\n# pause\n5e-1,1e+002,2.5, # fast\n \n",
      header + "\n0.5,\u00A01,\u22120.25\n0.5,100,2.5",
      utf16(u"\uFEFFtime,speed,turn_rate\r\n0.5,1,-0.25\r\n0.5,100,2.5\r\n", true),
      utf16(u"time,speed,turn_rate\n0.5,1,-0.25\n0.5,100,2.5", false),
      "0.5\t1   -0.25\n  0.5 \t 100\t2.5  \n",
      "sep=;\ntime;speed;turn_rate\n0,5;1;-0,25\n0,5;100;2,5\n",
      "time\tspeed\tturn_rate\n0,5\t1\t-0,25\n0,5\t100\t2,5\n",
      "\"time\",\"speed\",\"turn_rate\"\n\"0,5\",\"1\",\"-0,25\"\n\"0,5\",\"100\",\"2,5\"\n",
      "Run 3, hall\n\nTurn rate (rad/s),Note,TIME,Speed [m/s]\n-0.25,a,0.5,1\n2.5,,0.5,100\n",
      "# turn_rate speed time\n# exported today\n-0.25 1 0.5\n2.5 100 0.5\n",
      "# the speed at each time, as logged\n0.5 1 -0.25\n0.5 100 2.5\n",
  };
  for (const std::string& form : forms) {
    EXPECT_THAT(odometry_values(form), ::testing::ElementsAre(0.5, 1, -0.25, 0.5, 100, 2.5)) << form;
  }
}

struct BadFile {
  std::string bytes;
  std::size_t line;
  std::string cause;
};

TEST(ReadOdometry, NamesTheLineAndTheCause) {
  const std::vector<BadFile> files{
      {"", 0, "no odometry"},
      {"time,speed,turn_rate\n", 0, "no odometry"},
      {"0,1,2\n1,2", 2, "expected 3 values, found 2"},
      {"0,1,2\n1,5,2,5,3", 2, "expected 3 values, found 5"},
      {"0,1,2\n1,nan,2", 2, "'nan'"},
      {"0,1,2\n1,1e999,2", 2, "'1e999'"},
      {"0,1,2\n1,,2", 2, "column 2, found nothing"},
      {"0,1,2\n1,2m,2", 2, "'2m'"},
      {"0,1,2\n#REF!,1,2", 2, "'#REF!'"},
      {"1,1,2\n0,1,2", 2, "backwards"},
      {"1700000000000,1,2", 0, "use seconds"},
      {"0;1.234;2\n1;0,5;2", 2, "'1.234' is ambiguous"},
      {"time,speed,turn_rate_deg_s\n0,1,2", 1, "no column 'turn_rate_rad_s'"},
      {"# time speed turn_rate_deg_s\n0 1 2", 1, "no column 'turn_rate_rad_s'"},
      {"time,speed,speed,turn_rate\n0,1,2,3", 1, "more than one"},
      {"zeit,v,w\n0,1,2", 1, "a header with timestamp"},
      {"time,speed,turn_rate\ns,km/h,deg/s\n0,1,2", 2, "below the header"},
  };
  for (const BadFile& file : files) {
    expect_file_error([&] { odometry_values(file.bytes); }, file.line, file.cause);
  }
}

TEST(ReadSightings, RangeIsOptional) {
  const ScratchFolder folder;
  const auto sightings = read_sightings(folder.write("s", "0,5000000000,0.5,2\n0,1,1,\n1,1,1,nan\n1,1,1,-1"));
  ASSERT_EQ(sightings.size(), 4);
  EXPECT_EQ(sightings[0].landmark, 5'000'000'000);
  EXPECT_EQ(sightings[0].bearing, 0.5);
  EXPECT_EQ(sightings[0].range, 2);
  for (std::size_t i = 1; i < 4; ++i) EXPECT_FALSE(sightings[i].range);
  EXPECT_FALSE(read_sightings(folder.write("s", "0,1,0.5")).front().range);
  expect_file_error([&] { read_sightings(folder.write("s", "0,1,45")); }, 1, "radians");
}

TEST(ReadRobot, ReadsKeysAndKeepsDefaults) {
  const ScratchFolder folder;
  const RobotConfig robot = read_robot(folder.write(
      "r", utf16(u"\uFEFFcamera_position: [0.25, 0, +1]\r\ncamera_orientation_xyzw: [0, 0, 0.707, 0.707]\r\n"
                 u"wheel_base: 0.4\r\nimage_ring: [5, 90]\r\nspeed_sigma: 0\r\nbearing_sgima: 1\r\n",
                 true)));
  EXPECT_EQ(robot.camera_position, Eigen::Vector3d(0.25, 0, 1));
  EXPECT_NEAR(robot.camera_orientation.value_or(Rotation3d()).log().z(), pi<> / 2, 1e-12);
  EXPECT_EQ(robot.wheel_base, 0.4);
  EXPECT_FALSE(robot.wheel_radius);
  EXPECT_EQ(robot.image_ring.value_or(ImageRing{}).outer, 90);
  EXPECT_EQ(robot.speed_sigma, 0);
  EXPECT_EQ(robot.bearing_sigma, RobotConfig{}.bearing_sigma);
  EXPECT_THAT(robot.unknown_keys, ::testing::ElementsAre("bearing_sgima"));
}

TEST(ReadRobot, NamesTheLineAndTheCause) {
  const std::vector<BadFile> files{
      {"", 0, "empty"},
      {"just words", 1, "key: value"},
      {"a: 1\nb: c: d", 2, "not valid YAML"},
      {"a: 1\nbearing_sigma: 0", 2, "must be positive"},
      {"speed_sigma: -1", 1, "must not be negative"},
      {"range_sigma: .nan", 1, "finite number"},
      {"range_sigma: 0,5", 1, "'0,5'"},
      {"range_sigma:\na: 1", 1, "no value"},
      {"range_sigma: 1\nrange_sigma: 2", 2, "twice"},
      {"camera_position: [1, 2]", 1, "list of 3"},
      {"camera_orientation_xyzw: [0, 0, 0, 0]", 1, "unit length"},
      {"image_ring: [9, 3]", 1, "inner < outer"},
  };
  const ScratchFolder folder;
  for (const BadFile& file : files) {
    expect_file_error([&] { read_robot(folder.write("r", file.bytes)); }, file.line, file.cause);
  }
}

TEST(ReadLog, NeedsThreeFilesButNoTruth) {
  const ScratchFolder folder;
  folder.write("odometry.csv", "0,1,0");
  const auto sightings = folder.write("sightings.csv", "0,1,0");
  expect_file_error([&] { read_log(sightings); }, 0, "expected a folder");
  expect_file_error([&] { read_log(folder.path()); }, 0, "cannot open");
  folder.write("robot.yaml", "# defaults");
  EXPECT_EQ(read_log(folder.path()).sightings.size(), 1);
  EXPECT_TRUE(read_true_trajectory(folder.path()).empty());
  EXPECT_TRUE(read_true_landmarks(folder.path()).empty());
}

using RealLogs = WithData;

TEST_F(RealLogs, EveryRowIsRead) {
  const Log log = read_log(data("logs/woods"));
  EXPECT_EQ(log.odometry.size(), 12609);
  EXPECT_EQ(log.sightings.size(), 61086);
  EXPECT_EQ(log.robot.bearing_sigma, 0.0259);
  EXPECT_EQ(read_true_trajectory(data("logs/woods")).size(), 12278);
  EXPECT_EQ(read_true_landmarks(data("logs/woods")).at(1), Eigen::Vector2d(5.67127, -0.98398));
  EXPECT_EQ(read_log(data("logs/mrclam6-robot4")).odometry.size(), 52916);
  EXPECT_TRUE(read_robot(data("sequences/mirror-office/robot.yaml")).unknown_keys.empty());
}

}  // namespace
}  // namespace omnislam::test
