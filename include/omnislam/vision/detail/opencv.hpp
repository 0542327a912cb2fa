// OpenCV's image processing and features, which versions 4 and 5 divide differently among their modules.
#pragma once

#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>

// Version 5 moves bounding boxes, rotation matrices and the kinds of distance to `geometry`, and the corner
// detector to `features`.
#if CV_VERSION_MAJOR >= 5
#include <opencv2/features.hpp>
#include <opencv2/geometry.hpp>
#else
#include <opencv2/features2d.hpp>
#endif
