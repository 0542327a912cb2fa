# Finds what the targets need. The build and the installed package share it.

# A request for version 3.4 refuses Eigen 5, and 3.4's package file refuses a range, so the version is checked here.
find_package(Eigen3 QUIET NO_MODULE)
find_package(Boost 1.74 QUIET NO_MODULE)
set(omnislam_missing "")
if(NOT Eigen3_FOUND)
  list(APPEND omnislam_missing "Eigen 3.4 or later (libeigen3-dev, or set Eigen3_DIR)")
elseif(Eigen3_VERSION VERSION_LESS 3.4)
  list(APPEND omnislam_missing "Eigen 3.4 or later (${Eigen3_DIR} has ${Eigen3_VERSION}: set Eigen3_DIR)")
endif()
if(NOT Boost_FOUND)
  list(APPEND omnislam_missing "Boost 1.74 or later (libboost-dev, or set Boost_DIR)")
endif()
list(JOIN omnislam_missing " and " omnislam_missing)

find_package(yaml-cpp QUIET)

# Sets omnislam_opencv to the modules that omnislam::vision links, or to nothing if one is missing.
find_package(OpenCV QUIET)
set(omnislam_opencv opencv_core opencv_imgproc opencv_imgcodecs opencv_video opencv_videoio)
if(OpenCV_VERSION VERSION_GREATER_EQUAL 5)
  list(APPEND omnislam_opencv opencv_features opencv_geometry opencv_objdetect)
else()
  list(APPEND omnislam_opencv opencv_features2d opencv_calib3d)
endif()
foreach(_omnislam_module IN LISTS omnislam_opencv)
  if(NOT TARGET ${_omnislam_module} OR OpenCV_VERSION VERSION_LESS 4)
    set(omnislam_opencv "")
  endif()
endforeach()
