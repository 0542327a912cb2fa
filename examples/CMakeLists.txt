# A copy of this folder is a project of its own, on an installed omnislam.
cmake_minimum_required(VERSION 3.25)
if(NOT TARGET omnislam::omnislam)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type")
  project(omnislam_examples LANGUAGES CXX)
  find_package(omnislam REQUIRED COMPONENTS io)
endif()

find_package(CLI11 2 REQUIRED)
find_package(nlohmann_json 3 REQUIRED)

# The plumbing is compiled once, so that no program pays for CLI11 and JSON. None of it is hot.
file(GLOB plumbing CONFIGURE_DEPENDS common/*.cpp)
list(FILTER plumbing EXCLUDE REGEX "/sequence(s|_input)\\.cpp$")
add_library(omnislam_program STATIC ${plumbing})
target_include_directories(omnislam_program PUBLIC .)
target_link_libraries(omnislam_program PUBLIC omnislam::io PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
target_compile_options(omnislam_program PRIVATE $<$<CONFIG:Release>:-O1>)

# Apart, so that programs without images need no OpenCV. It holds the renderer, which is hot.
if(TARGET omnislam::vision)
  add_library(omnislam_sequences STATIC common/sequences.cpp common/sequence_input.cpp)
  target_link_libraries(omnislam_sequences PUBLIC omnislam_program omnislam::vision)
  target_compile_options(omnislam_sequences PRIVATE $<$<CONFIG:Release>:-O2>)
endif()

add_custom_target(examples)
file(GLOB programs CONFIGURE_DEPENDS *.cpp)
foreach(source IN LISTS programs)
  cmake_path(GET source STEM name)
  file(STRINGS ${source} reads_images REGEX "#include \"common/sequences.hpp\"")
  if(reads_images AND NOT TARGET omnislam::vision)
    message(STATUS "Left out, as OpenCV was not found: ${name}")
    continue()
  endif()
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE $<IF:$<BOOL:${reads_images}>,omnislam_sequences,omnislam_program>)
  add_dependencies(examples ${name})
endforeach()
