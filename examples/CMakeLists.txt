find_package(CLI11 2 REQUIRED)
find_package(nlohmann_json 3 REQUIRED)

# The plumbing is compiled once, so that no program pays for CLI11 and JSON. None of it is hot.
file(GLOB plumbing CONFIGURE_DEPENDS common/*.cpp)
add_library(omnislam_program STATIC ${plumbing})
target_include_directories(omnislam_program PUBLIC .)
target_link_libraries(omnislam_program PUBLIC omnislam::io PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
target_compile_options(omnislam_program PRIVATE $<$<CONFIG:Release>:-O1>)

add_custom_target(examples)
file(GLOB programs CONFIGURE_DEPENDS *.cpp)
foreach(source IN LISTS programs)
  cmake_path(GET source STEM name)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE omnislam_program)
  add_dependencies(examples ${name})
endforeach()
