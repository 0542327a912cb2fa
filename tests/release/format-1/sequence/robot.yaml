camera_position: [0.1, -0.05, 0.8]
camera_orientation_xyzw: [1, 0, 0, 0]
wheel_radius: 0.11
wheel_base: 0.42
image_ring: [1, 3.5]
bearing_sigma: 0.005
range_sigma: 0.03
speed_sigma: 0.02
turn_rate_sigma: 0.01
wheel_rate_sigma: 0.15
