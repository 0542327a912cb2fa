height: 480
width: 640
distortion_model: rational_polynomial
D: [-0.1, 0.02, 0, 0, 0.05, 0.6, 0.07, 0.08]
K: [400, 0, 320, 0, 410, 240, 0, 0, 1]
