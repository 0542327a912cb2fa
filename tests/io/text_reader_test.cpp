#include "omnislam/io/text_reader.hpp"

#include <sstream>

#include "io/helpers.hpp"
#include "support/files.hpp"

namespace omnislam::test {
namespace {

using ::testing::ElementsAre;

TextReader reader_of(const std::string& bytes) {
  return {std::make_unique<std::istringstream>(bytes), "text"};
}

std::vector<std::string> all_cells(const std::string& bytes) {
  std::vector<std::string> cells;
  for (TextReader rows = reader_of(bytes); rows.next();) {
    for (std::size_t i = 0; i < rows.size(); ++i) cells.emplace_back(rows.text(i));
  }
  return cells;
}

TEST(TextReader, KeepsWhatIsInsideQuotes) {
  EXPECT_THAT(all_cells(R"(1, "a, ""b""; #c" ,,x y)"), ElementsAre("1", R"(a, "b"; #c)", "", "x y"));
  EXPECT_THAT(all_cells(R"(0.5 "my file.png" a#1.png # note)"), ElementsAre("0.5", "my file.png", "a#1.png"));
  expect_file_error([] { all_cells("1\n\"open,2"); }, 2, "quote");
  expect_file_error([] { all_cells("\"1\"2,3"); }, 1, "quote");
}

TEST(TextReader, DecodesUtf16AcrossChunks) {
  // The surrogate pair straddles byte 65536.
  const std::u16string text = u"\uFEFF" + std::u16string(32766, u' ') + u"\U0001F600 \u00E9\u20AC";
  for (const bool little : {true, false}) {
    EXPECT_THAT(all_cells(utf16(text, little)), ElementsAre("\xF0\x9F\x98\x80", "\xC3\xA9\xE2\x82\xAC"));
  }
  expect_file_error([] { all_cells(utf16(u"1 2", true) + "3"); }, 1, "inside a character");
  expect_file_error([] { all_cells(utf16(std::u16string{u'1', 0xDC00}, true)); }, 1, "surrogate");
}

TEST(TextReader, CountsLinesWhenCrLfStraddlesChunks) {
  TextReader rows = reader_of(std::string(65535, ' ') + "\r\n\r\n# comment\rx");
  ASSERT_TRUE(rows.next());
  EXPECT_EQ(rows.line(), 4);
  EXPECT_FALSE(rows.next());
}

TEST(TextReader, ReadsIntegersExactlyOrNotAtAll) {
  TextReader rows = reader_of("9223372036854775807 +7 -7.0e0 9223372036854775808 1.5 +-1 0x10");
  ASSERT_TRUE(rows.next());
  EXPECT_EQ(rows.integer(0), INT64_MAX);
  EXPECT_EQ(rows.integer(1), 7);
  EXPECT_EQ(rows.integer(2), -7);
  for (std::size_t i = 3; i < 8; ++i) expect_file_error([&] { rows.integer(i); }, 1, "integer");
}

TEST(TextReader, RefusesWhatIsNotText) {
  expect_file_error([] { all_cells(std::string("1 2\n3\0", 6)); }, 2, "zero byte");
  expect_file_error([] { all_cells("\x1F\x8B\x08"); }, 1, "compressed");
  expect_file_error([] { all_cells(std::string("\xFF\xFE\0\0", 4)); }, 1, "UTF-32");
  expect_file_error([] { all_cells("1\n" + std::string((1 << 20) + 1, '7')); }, 2, "1 MiB");
  const ScratchFolder folder;
  expect_file_error([&] { TextReader{folder.path()}; }, 0, "is a folder");
  expect_file_error([&] { TextReader{folder.path() / "none"}; }, 0, "No such file");
}

TEST(TextReader, RefusesCountsLargerThanTheFile) {
  const ScratchFolder folder;
  TextReader rows(folder.write("counts", "2 1000 -1 99999999999\n1 2 3\n4 5 6\n"));
  ASSERT_TRUE(rows.next());
  EXPECT_EQ(rows.count(0, 3), 2);
  expect_file_error([&] { rows.count(1); }, 1, "more than the file can hold");
  expect_file_error([&] { rows.count(2); }, 1, "a count");
  expect_file_error([&] { rows.count(3); }, 1, "a count");
}

TEST(Numbers, AreReadAlikeWithoutFromChars) {
  std::vector<std::string> texts{"1e400",
                                 "1e-400",
                                 "0x10",
                                 "inf",
                                 "-Infinity",
                                 "nan",
                                 "nah",
                                 "1e99999999999999999999",
                                 "0e99999999999999999999",
                                 "1.7976931348623157e308",
                                 "0.1000000000000000055511151231257827"};
  std::mt19937 random(1);
  constexpr std::string_view letters = "0011599..e+-E ,";
  while (texts.size() < 20'000) {
    std::string text(random() % 7, ' ');
    for (char& letter : text) letter = letters[random() % letters.size()];
    if (!text.starts_with('+')) texts.push_back(text);
  }
  for (const std::string& text : texts) {
    const auto expected = detail::parse<double>(text), got = detail::parse_by_strtod(text);
    ASSERT_EQ(got.has_value(), expected.has_value()) << text;
    EXPECT_THAT(got.value_or(0), testing::NanSensitiveDoubleNear(expected.value_or(0), 0)) << text;
  }
}

}  // namespace
}  // namespace omnislam::test
