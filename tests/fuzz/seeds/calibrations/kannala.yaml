%YAML:1.0
---
image_width: 640
image_height: 480
model_type: KANNALA_BRANDT
projection_parameters: {k2: -0.1, k3: 0.02, k4: 0, k5: 0, mu: 400, mv: 410, u0: 320, v0: 240}
