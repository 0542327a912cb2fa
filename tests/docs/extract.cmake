# Turns the C++ blocks of Markdown pages into one translation unit. Page text is always quoted, because it is
# full of semicolons.

# Sets `result` to the page's blocks, each after a #line directive so that errors point into the page.
function(omnislam_cpp_blocks page result)
  file(READ ${page} rest)
  set(rest "\n${rest}")
  set(opening "\n```cpp\n")
  string(LENGTH "${opening}" opening_length)
  set(passed "")
  set(code "")
  string(FIND "${rest}" "${opening}" start)
  while(start GREATER_EQUAL 0)
    math(EXPR start "${start} + ${opening_length}")
    string(SUBSTRING "${rest}" 0 ${start} before)
    string(SUBSTRING "${rest}" ${start} -1 rest)
    string(APPEND passed "${before}")
    string(REGEX REPLACE "[^\n]+" "" newlines "${passed}")
    string(LENGTH "${newlines}" line)
    string(FIND "${rest}" "\n```" end)
    if(end LESS 0)
      message(FATAL_ERROR "${page}:${line}: this C++ block is never closed")
    endif()
    string(SUBSTRING "${rest}" 0 ${end} block)
    string(APPEND code "#line ${line} \"${page}\"\n${block}\n")
    string(FIND "${rest}" "${opening}" start)
  endwhile()
  set(${result} "${code}" PARENT_SCOPE)
endfunction()

# Writes `output` from the pages that follow it: includes first, then a namespace for each page, and a test
# for each page that has an `int main()`.
function(omnislam_extract_pages output)
  set(include_line "\n#include [^\n]*")
  set(includes "#include <gtest/gtest.h>")
  set(body [[#ifdef OMNISLAM_ASAN_OPTIONS
extern "C" const char* __asan_default_options() { return OMNISLAM_ASAN_OPTIONS; }
#endif
]])
  foreach(page IN LISTS ARGN)
    omnislam_cpp_blocks(${page} code)
    cmake_path(GET page STEM name)
    string(MAKE_C_IDENTIFIER ${name} name)
    string(REGEX MATCHALL "${include_line}" found "${code}")
    list(APPEND includes ${found})
    string(REGEX REPLACE "${include_line}" "\n" code "${code}")
    string(APPEND body "namespace page_${name} {\n${code}}\n")
    if(code MATCHES "\nint main\\(\\)")
      string(APPEND body "TEST(Docs, ${name}) { EXPECT_EQ(page_${name}::main(), 0); }\n")
    endif()
  endforeach()
  list(REMOVE_DUPLICATES includes)
  list(JOIN includes "" includes)
  # A change to the prose alone need not rebuild.
  file(WRITE ${output}.new "${includes}\n${body}")
  file(COPY_FILE ${output}.new ${output} ONLY_IF_DIFFERENT)
endfunction()
