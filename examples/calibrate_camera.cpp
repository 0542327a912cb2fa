// A camera's calibration from photographs or a video of a chessboard.
#include "common/boards.hpp"
#include "omnislam/io/write_camera.hpp"
#include "omnislam/systems/calibration.hpp"

using namespace omnislam;
using namespace omnislam::program;

std::string why_not(Error error, std::size_t views) {
  if (error == Error::outside_domain)
    return "this --model cannot describe the camera: try mei, which suits most";
  if (error != Error::singular) return "the fit failed: " + std::string(message(error));
  return "a calibration needs three sound views, and the board was found in " + std::to_string(views) +
         ": check that --board counts the inner corners";
}

int main(int argc, char** argv) {
  Program program("calibrate_camera", "A camera's calibration from a chessboard",
                  "a folder of photographs or a video");
  std::string corners = "9x6", model, camera_name;
  double square = Chessboard{}.square;
  int most = 100, seed = 1;
  std::vector<std::string> models;
  for (const CalibrationModel& one : calibration_models()) models.emplace_back(one.name);
  program.option("--board", corners, "The inner corners along each side");
  program.option("--square", square, "A square's side in metres, which scales only the poses");
  program.choice("--model", model, models, "The camera model");
  program.option("--camera-name", camera_name,
                 "Which camera of a data set or a stereo folder, such as cam1 or right");
  program.option("--images", most, 3, "The most images to use, spread over the input");
  program.option("--seed", seed, 0, "Of the built-in simulation");
  program.may_write("camera.yaml");

  return program.run(argc, argv, [&] {
    const auto file = program.staged_calibration();
    Boards boards = open_boards(program.input(), board_of(corners, square), camera_name, most, seed);
    Stopwatch watch;
    const auto calibration = calibrate(
        boards.views, boards.size, *std::ranges::find(calibration_models(), model, &CalibrationModel::name));
    boards.results.summary["solve_seconds"] = watch.lap();
    if (!calibration && interrupted()) return boards.results;
    if (!calibration) throw std::invalid_argument(why_not(calibration.error(), boards.views.size()));
    write_camera(file, calibration->camera());
    report_calibration(*calibration, boards);
    return boards.results;
  });
}
