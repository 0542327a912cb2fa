%YAML:1.0
---
image_width: 640
image_height: 480
model_type: scaramuzza
poly_parameters: {p0: -150, p1: 0, p2: 2e-3, p3: 1e-6, p4: -1e-9}
affine_parameters: {ac: 1, ad: 0, ae: 0, cx: 322, cy: 238}
