resolution: [640, 480]
camera_model: pinhole
intrinsics: [400, 410, 320, 240]
distortion_model: radial-tangential
distortion_coefficients: [-0.1, 0.02, 0, 0]
T_BS:
  data: [0, -1, 0, 0.1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
