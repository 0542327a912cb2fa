# A project that uses omnislam: from its archive, or fetched if OMNISLAM_URL is given. run.sh builds it.
cmake_minimum_required(VERSION 3.22)
project(consumer LANGUAGES CXX)

if(OMNISLAM_URL)
  include(FetchContent)
  FetchContent_Declare(omnislam GIT_REPOSITORY ${OMNISLAM_URL} GIT_TAG main)
  FetchContent_MakeAvailable(omnislam)
  if(OMNISLAM_BUILD_TESTS OR OMNISLAM_BUILD_EXAMPLES OR CMAKE_BUILD_TYPE)
    message(FATAL_ERROR "omnislam changed its consumer's build")
  endif()
else()
  find_package(omnislam 0.1 REQUIRED COMPONENTS io)
endif()

get_target_property(flags omnislam::omnislam INTERFACE_COMPILE_OPTIONS)
if(flags)
  message(FATAL_ERROR "omnislam exports compiler flags: ${flags}")
endif()

add_executable(track main.cpp correct.cpp)
target_link_libraries(track PRIVATE omnislam::omnislam)
target_compile_options(track PRIVATE -fno-exceptions)

add_executable(slam slam.cpp)
target_link_libraries(slam PRIVATE omnislam::omnislam)

add_executable(configure_robot configure_robot.cpp)
target_link_libraries(configure_robot PRIVATE omnislam::io)
