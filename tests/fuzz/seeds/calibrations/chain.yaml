cam0: {camera_model: pinhole, intrinsics: [400, 410, 320, 240], distortion_model: fov, distortion_coeffs: [0.9], resolution: [640, 480]}
cam1: {camera_model: pinhole, intrinsics: [400, 410, 320, 240], distortion_model: equidistant, distortion_coeffs: [-0.1, 0.02, 0, 0], resolution: [640, 480]}
