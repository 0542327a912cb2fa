%YAML:1.0
---
image_width: 640
image_height: 480
model_type: MEI
mirror_parameters: {xi: 0.8}
distortion_parameters: {k1: -0.1, k2: 0.02, p1: 0, p2: 0}
projection_parameters: {gamma1: 400, gamma2: 410, u0: 320, v0: 240}
