width: 2048
height: 1536
K: [800, 0, 740, 0, 810, 560, 0, 0, 1]
D: [0.1, 0, 0, 0, 0, 0, 0, 0, 0.01, 0, 0, 0, 0.02, 0]
binning_x: 2
binning_y: 2
roi: {x_offset: 100, y_offset: 20, width: 1280, height: 960}
