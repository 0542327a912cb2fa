cmake_minimum_required(VERSION 3.25)
project(omnislam VERSION 0.1.0 LANGUAGES CXX)

option(OMNISLAM_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(OMNISLAM_BUILD_EXAMPLES "Build the example programs" ${PROJECT_IS_TOP_LEVEL})
option(OMNISLAM_BUILD_BENCHMARKS "Build the benchmarks" OFF)

find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(Boost 1.74 REQUIRED)

add_library(omnislam INTERFACE)
add_library(omnislam::omnislam ALIAS omnislam)
target_compile_features(omnislam INTERFACE cxx_std_20)
target_include_directories(omnislam INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(omnislam INTERFACE Eigen3::Eigen Boost::headers)
