// Every form of a text file, through every reader.
#include <regex>
#include <sstream>

#include "io/helpers.hpp"
#include "omnislam/io/bal_file.hpp"
#include "omnislam/io/graph_file.hpp"
#include "omnislam/io/read_sequence.hpp"
#include "support/files.hpp"

namespace omnislam::test {
namespace {

using Numbers = std::vector<double>;
using FilePath = const std::filesystem::path&;

/// A clean file, its reader, and some of the numbers in it. Each file has a 100 and a 1.
struct CleanFile {
  std::string text;
  Numbers (*read)(FilePath);
  Numbers expected;
  bool has_header = false;
};

Numbers last_odometry(FilePath file) {
  const auto [time, speed, turn_rate] = read_odometry(file).at(1);
  return {time, speed, turn_rate};
}

Numbers last_sighting(FilePath file) {
  const Sighting last = read_sightings(file).at(1);
  return {last.time, static_cast<double>(last.landmark), last.bearing, last.range.value_or(0)};
}

Numbers last_pose(FilePath file) {
  const auto [time, pose] = read_trajectory(file).at(1);
  return {time, pose.position().x(), pose.position().z(), pose.rotation().quaternion().w()};
}

Numbers last_encoders(FilePath file) {
  const WheelSample last = read_encoders(file).at(1);
  return {last.time, last.left, last.right};
}

Numbers last_image(FilePath file) {
  const StampedFile last = read_image_list(file).at(1);
  return {last.time, last.file.filename() == "b.png" ? 1.0 : 0.0};
}

Numbers graph_numbers(FilePath file) {
  const auto graph = std::get<0>(read_graph(file).graph);
  return {graph.poses.at(0).value.position().x(), graph.edges.at(0).value.position().x(),
          graph.edges.at(0).information(2, 2)};
}

Numbers bal_numbers(FilePath file) {
  const BalProblem problem = read_bal(file);
  return {problem.observations.at(0).pixel.x(), problem.cameras.at(0).get<"focal">(),
          problem.points.at(0).position().z()};
}

std::vector<CleanFile> clean_files() {
  return {
      {"time speed turn_rate\n0 1 0\n0.5 100 -0.25\n", last_odometry, {0.5, 100, -0.25}, true},
      {"time left right\n0 1 0\n0.5 100 -0.25\n", last_encoders, {0.5, 100, -0.25}, true},
      {"time id bearing range\n0 1 0 1\n0.5 100 -0.25 2.5\n", last_sighting, {0.5, 100, -0.25, 2.5}, true},
      {"time filename\n0.5 a.png\n100 b.png\n", last_image, {100, 1}, true},
      {"t tx ty tz qx qy qz qw\n0 0 0 0 0 0 0 1\n0.5 100 0 2.5 0 0 0 1\n",
       last_pose,
       {0.5, 100, 2.5, 1},
       true},
      {"1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 100 0 1 0 0 0 0 1 2.5\n", last_pose, {1, 100, 2.5, 1}},
      {"VERTEX_SE2 0 2.5 0 0\nEDGE_SE2 0 1 0.5 0 0 1 0 0 1 0 100\n", graph_numbers, {2.5, 0.5, 100}},
      {"1 1 1\n0 0 0.5 2\n0 0 0 0 0 0\n100\n0\n0\n1\n2\n-2.5\n", bal_numbers, {0.5, 100, -2.5}},
  };
}

std::string replaced(const std::string& text, const char* pattern, const char* by) {
  return std::regex_replace(text, std::regex(pattern), by);
}

std::string with_columns_reversed(const std::string& text) {
  std::string reversed;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    std::string row = "\n";
    std::istringstream cells(line);
    for (std::string cell; cells >> cell;) row.insert(0, " " + cell);
    reversed += row;
  }
  return reversed;
}

std::vector<std::string> forms_of(const CleanFile& file) {
  const std::string& text = file.text;
  const std::u16string wide(text.begin(), text.end());
  const std::string decimal_commas = replaced(text, R"((\d)\.(\d))", "$1,$2");
  std::vector<std::string> forms{text,
                                 "\xEF\xBB\xBF" + text,
                                 utf16(u"\uFEFF" + wide, true),
                                 utf16(u"\uFEFF" + wide, false),
                                 utf16(wide, true),
                                 replaced(text, "\n", "\r\n"),
                                 replaced(text, "\n", "\r"),
                                 replaced(text, " ", "\t"),
                                 replaced(text, " ", " \t  "),
                                 replaced(text, " ", ","),
                                 decimal_commas,
                                 replaced(decimal_commas, " ", ";"),
                                 replaced(replaced(text, R"(\S+)", "\"$&\""), " ", ","),
                                 "\n" + replaced(text, "\n", "\n\n \n"),
                                 "# first\n" + replaced(text, "\n", " # note\n% between\n"),
                                 "Recorded in hall 3 on Monday\n\n" + text,
                                 text.substr(0, text.size() - 1),
                                 replaced(replaced(text, "100", "1e+002"), R"(\b1\b)", "+1")};
  if (!file.has_header) return forms;
  std::string upper = text;
  std::transform(upper.begin(), upper.begin() + std::ssize(text.substr(0, text.find('\n'))), upper.begin(),
                 [](unsigned char c) { return static_cast<char>(std::toupper(c)); });
  const std::string reversed = with_columns_reversed(text);
  forms.insert(forms.end(), {upper, reversed, "A title\n#" + reversed, text.substr(text.find('\n') + 1)});
  return forms;
}

TEST(TextForms, EveryReaderGivesTheValuesOfTheCleanFile) {
  const ScratchFolder folder;
  for (const CleanFile& file : clean_files()) {
    for (const std::string& form : forms_of(file))
      EXPECT_NO_THROW(EXPECT_EQ(file.read(folder.write("file", form)), file.expected) << form) << form;
  }
}

TEST(TextForms, EveryReaderNamesTheLineOfABadValue) {
  const ScratchFolder folder;
  for (const CleanFile& file : clean_files()) {
    const std::string before = file.text.substr(0, file.text.find("100"));
    const std::size_t line = 1 + std::ranges::count(before, '\n');
    for (const std::string bad : {"NaN", "-inf", "1e999", "100m"}) {
      const auto path = folder.write("file", replaced(file.text, "100", bad.c_str()));
      expect_file_error([&] { file.read(path); }, line, bad);
    }
    expect_file_error([&] { file.read(folder.write("file", before + std::string(2 << 20, '1'))); }, line,
                      "1 MiB");
    expect_file_error([&] { file.read(folder.write("file", "")); }, 0, "");
  }
}

TEST(TextForms, TabsMayEncloseEmptyCellsAndSpaces) {
  const ScratchFolder folder;
  const auto file = folder.write(
      "file", "Range (m)\tLandmark ID\tBearing\tTime\tA note\n\t7\t0\t0\t\n\t8\t0.5\t1\tfar away\n");
  EXPECT_EQ(last_sighting(file), (Numbers{1, 8, 0.5, 0}));
}

TEST(TextForms, AHeaderIsFollowedOrRefusedButNeverOverlooked) {
  const ScratchFolder folder;
  const std::string rows = "\n0 0 0 0 1 0 0 0\n500000000 1 2 3 1 0 0 0\n";
  EXPECT_EQ(last_pose(folder.write("file", "# time [ns] x y z qw qx qy qz" + rows)), (Numbers{0.5, 1, 3, 1}));
  expect_file_error([&] { last_pose(folder.write("file", "# columns: t x y z qw qx qy qz" + rows)); }, 1,
                    "another order");
  expect_file_error([&] { last_sighting(folder.write("file", "time,id,bearing (\u00B0)\n0,1,2\n")); }, 1,
                    "no column 'bearing_rad'");
  expect_file_error([&] { last_odometry(folder.write("file", "time (\u00B5s),speed,turn_rate\n0,1,2\n")); },
                    1, "no column 'timestamp'");
  const std::string comments = replaced(std::string(500, '\n'), "\n", "# a remark\n");
  EXPECT_EQ(last_odometry(folder.write("file", "# speed time turn_rate\n" + comments + "1 0 0\n2 1 0\n")),
            (Numbers{1, 2, 0}));
}

TEST(TextForms, EurocWithoutItsHeaderIsAmbiguous) {
  const ScratchFolder folder;
  const std::string rows = "1700000000000000000 0 0 0 0 0 0 1\n1700000002000000000 1 2 3 0 0 0 1\n";
  EXPECT_EQ(last_pose(folder.write("file", rows)), (Numbers{1700000002, 1, 3, 1}));
  expect_file_error([&] { last_pose(folder.write("file", replaced(rows, " ", ","))); }, 1, "add a header");
}

TEST(TextForms, TitlesHaveALimitAndAGraphWarnsOfThem) {
  const ScratchFolder folder;
  const std::string prose = replaced(std::string(101, '\n'), "\n", "some words\n");
  for (const CleanFile& file : clean_files()) {
    if (file.read != last_image)
      expect_file_error([&] { file.read(folder.write("file", prose + file.text)); }, 101, "");
  }
  EXPECT_THAT(read_graph(folder.write("file", "My graph\nVERTEX_SE2 0 0 0 0")).warnings,
              ::testing::ElementsAre(::testing::HasSubstr(":1: text above the first record")));
  expect_file_error([&] { read_graph(folder.write("file", "VERTEX_SE 0 0 0 0")); }, 1, "unknown tag");
}

TEST(LogStamps, AreSecondsOrNanoseconds) {
  const ScratchFolder folder;
  const auto second_stamp = [&](const std::string& text) {
    const auto file = folder.write("file", text);
    EXPECT_EQ(read_odometry(file).at(1).time, read_sightings(file).at(1).time);
    return read_odometry(file).at(1).time;
  };
  EXPECT_NEAR(second_stamp("1700000000000000000,1,0\n1700000000050000000,1,0\n"), 1700000000.05, 3e-7);
  EXPECT_EQ(second_stamp("0,1,0\n50000000,1,0\n50000000,1,0\n"), 0.05);
  EXPECT_EQ(second_stamp("Time [ns],id,bearing,speed,turn_rate\n0,1,0,1,0\n500,1,0,1,0\n"), 5e-7);
  // A clock that is set during the run makes one huge step.
  EXPECT_EQ(second_stamp("0,1,0\n0.5,1,0\n1,1,0\n1700000000,1,0\n"), 0.5);
  expect_file_error([&] { second_stamp("1700000000000,1,0\n1700000000050,1,0\n"); }, 0, "milliseconds");
}

TEST(BalFile, RefusesAPoseThatOverflows) {
  const ScratchFolder folder;
  expect_file_error([&] { read_bal(folder.write("file", "1 1 1\n0 0 5 6\n1e200 0 0 0 0 0 1 0 0\n1 2 3\n")); },
                    3, "too large");
}

}  // namespace
}  // namespace omnislam::test
