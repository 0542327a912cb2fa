#include "omnislam/io/read_sequence.hpp"

#include "io/helpers.hpp"
#include "omnislam/io/read_camera.hpp"
#include "support/files.hpp"

namespace omnislam {
namespace {

static_assert(Camera<AnyCamera>);

AnyCamera kalibr(const std::string& model, const std::string& intrinsics, const std::string& distortion,
                 const std::string& coefficients, const std::string& resolution = "640, 480") {
  const test::ScratchFolder folder;
  return read_camera(folder.write("camera.yaml", "cam0:\n  camera_model: " + model + "\n  intrinsics: [" +
                                                     intrinsics + "]\n  distortion_model: " + distortion +
                                                     "\n  distortion_coeffs: [" + coefficients +
                                                     "]\n  resolution: [" + resolution + "]\n"));
}

template <Camera C>
void expect_same_camera(const AnyCamera& any, const C& camera) {
  const Eigen::Vector3d ray = Eigen::Vector3d(0.3, -0.2, 1).normalized();
  const Eigen::Vector2d pixel = camera.project(ray).value();
  EXPECT_NE(any.get_if<C>(), nullptr);
  EXPECT_EQ(any.visit([](const auto& model) { return model.size(); }), camera.size());
  EXPECT_LT((any.project(ray).value() - pixel).norm(), 1e-9);
  EXPECT_LT((any.lift(pixel).value() - ray).norm(), 1e-9);
  const Eigen::Vector3d step(1e-7, 2e-7, -1e-7);
  const Eigen::Vector2d moved = camera.project(Eigen::Vector3d(ray + step)).value();
  EXPECT_LT((std::get<0>(any.derive(ray).partials) * step - (moved - pixel)).norm(), 1e-9);
  EXPECT_FALSE(any.derive({0, 0, -1}).valid);
}

TEST(ReadCamera, KalibrsModels) {
  const ImageSize size{640, 480};
  const CameraMatrix<double> K{400, 410, 320, 240};
  const std::string k = "400, 410, 320, 240", d = "-0.1, 0.02, 0.003, 0.004";
  expect_same_camera(kalibr("pinhole", k, "none", ""), Pinhole<>{size, K});
  expect_same_camera(kalibr("pinhole", k, "radtan", d), PinholeRadTan<>{size, K, {-0.1, 0.02, 0.003, 0.004}});
  expect_same_camera(kalibr("pinhole", k, "equidistant", d),
                     Equidistant<>{size, K, {-0.1, 0.02, 0.003, 0.004}});
  expect_same_camera(kalibr("pinhole", k, "fov", "0.9"), Fov<>{size, K, 0.9});
  expect_same_camera(kalibr("omni", "0.8, " + k, "none", ""), Mei<>{size, K, {0.8}});
  expect_same_camera(kalibr("omni", "0.8, " + k, "radtan", d),
                     Mei<>{size, K, {0.8, {-0.1, 0.02, 0.003, 0.004}}});
}

TEST(ReadCamera, NamesWhatIsWrong) {
  using test::expect_file_error;
  expect_file_error([] { kalibr("kb8", "1, 1, 0, 0", "none", ""); }, 2, "'kb8' is not supported");
  expect_file_error([] { kalibr("omni", "1, 1, 0, 0", "none", ""); }, 3, "a list of 5 numbers");
  expect_file_error([] { kalibr("omni", "1, 1, 1, 0, 0", "fov", "1"); }, 4, "'fov' is not supported");
  expect_file_error([] { kalibr("pinhole", "0, 1, 0, 0", "none", ""); }, 2, "focal lengths");
  expect_file_error([] { kalibr("pinhole", "1, 1, 0, 0", "", ""); }, 2, "has no distortion_model");
  expect_file_error([] { kalibr("pinhole", "1, 1, 0, 0", "none", "", "1e9, 2"); }, 6, "resolution");
  const test::ScratchFolder folder;
  expect_file_error([&] { read_camera(folder.write("camera.yaml", "fx: 1")); }, 0, "no known format");
}

TEST(ReadSequence, EncodersByColumnName) {
  const test::ScratchFolder folder;
  const auto samples = read_encoders(folder.write("encoders.csv", "right,time,left\n3,1,2\n"));
  ASSERT_EQ(samples.size(), 1U);
  EXPECT_EQ(std::tuple(samples[0].time, samples[0].left, samples[0].right), std::tuple(1, 2, 3));
}

TEST(ReadSequence, StampsInSecondsOrNanoseconds) {
  const test::ScratchFolder folder;
  const auto last = [&](std::string_view text) { return read_times(folder.write("times.txt", text)).back(); };
  EXPECT_EQ(last("1403636579.5\n1403636579.75\n"), 1403636579.75);
  EXPECT_NEAR(last("1403636579500000000\n1403636579750000000\n"), 1403636579.75, 1e-6);
  EXPECT_EQ(last("0\n250000000\n"), 0.25);
  EXPECT_EQ(last("timestamp_ns\n500\n"), 5e-7);
  test::expect_file_error([&] { last("1403636579500000\n1403636581500000\n"); }, 0, "microseconds");
  test::expect_file_error([&] { last("1\nnan\n"); }, 2, "a finite number");
  test::expect_file_error([&] { last("2\n1\n"); }, 2, "not after the previous");
  EXPECT_EQ(read_encoders(folder.write("encoders.csv", "0,1,1\n20000000,1,1\n")).back().time, 0.02);
}

TEST(ReadSequence, TheHeaderOrElseTheNameTellsTheKindOfOdometry) {
  const test::ScratchFolder folder;
  EXPECT_EQ(read_motion(folder.write("odometry.csv", "t,left,right\n0,1,2\n")).index(), 0U);
  EXPECT_EQ(read_motion(folder.write("odometry.csv", "0,1,2\n")).index(), 1U);
  EXPECT_EQ(read_motion(folder.write("a.csv", "t,speed,turn_rate\n0,1,2\n")).index(), 1U);
  test::expect_file_error([&] { read_motion(folder.write("a.csv", "0,1,2\n")); }, 0, "expected the header");
}

TEST(ReadSequence, ImageList) {
  const test::ScratchFolder folder;
  const auto read = [&](std::string_view text) { return read_image_list(folder.write("images.txt", text)); };
  const auto images = read("timestamp filename\n0.5 images\\a.png\n1.5 \"b c.png\"\n");
  ASSERT_EQ(images.size(), 2U);
  EXPECT_EQ(images[0].time, 0.5);
  EXPECT_EQ(images[0].file, folder.path() / "images/a.png");
  EXPECT_EQ(images[1].file, folder.path() / "b c.png");
  test::expect_file_error([&] { read("1 a.png\n1 b.png\n"); }, 2, "not after the previous");
  test::expect_file_error([&] { read("x a.png\n1 b.png\n"); }, 1, "a finite number");
  test::expect_file_error([&] { read("1403636579763 a.png\n"); }, 0, "use seconds");
  test::expect_file_error([&] { read("# nothing\n"); }, 0, "lists no images");
}

}  // namespace
}  // namespace omnislam
