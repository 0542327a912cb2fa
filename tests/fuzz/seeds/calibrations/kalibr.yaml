cam0:
  camera_model: omni
  intrinsics: [0.9, 200, 200, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.1, 0.01, 0, 0]
  resolution: [640, 480]
