%YAML:1.0
---
image_width: 640
image_height: 480
camera_matrix: !!opencv-matrix
  rows: 3
  cols: 3
  data: [400, 0, 320, 0, 410, 240, 0, 0, 1]
distortion_coefficients:
  data: [-0.1, 0.02, 0, 0]
fisheye_model: 1
