include(CMakeFindDependencyMacro)
find_dependency(Eigen3 3.4 NO_MODULE)
find_dependency(Boost 1.74 NO_MODULE)
include(${CMAKE_CURRENT_LIST_DIR}/omnislam-targets.cmake)

find_package(yaml-cpp QUIET)
if(yaml-cpp_FOUND)
  include(${CMAKE_CURRENT_LIST_DIR}/omnislam_io-targets.cmake OPTIONAL)
  find_package(OpenCV 4 QUIET COMPONENTS core imgproc imgcodecs video videoio features2d)
  if(OpenCV_FOUND)
    include(${CMAKE_CURRENT_LIST_DIR}/omnislam_vision-targets.cmake OPTIONAL)
  endif()
endif()

foreach(_omnislam_component IN LISTS omnislam_FIND_COMPONENTS)
  if(TARGET omnislam::${_omnislam_component})
    set(omnislam_${_omnislam_component}_FOUND TRUE)
  elseif(omnislam_FIND_REQUIRED_${_omnislam_component})
    set(omnislam_FOUND FALSE)
    string(CONCAT omnislam_NOT_FOUND_MESSAGE
           "There is no omnislam::${_omnislam_component}. omnislam::io needs yaml-cpp, and omnislam::vision "
           "OpenCV too, also when omnislam is installed.")
  endif()
endforeach()
