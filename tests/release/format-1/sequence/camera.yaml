cam0:
  camera_model: omni
  intrinsics: [0.9, 3, 3, 3.5, 3.5]
  distortion_model: radtan
  distortion_coeffs: [0, 0, 0, 0]
  resolution: [8, 8]
