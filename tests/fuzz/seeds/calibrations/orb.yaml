%YAML:1.0
Camera.type: "PinHole"
Camera.width: 640
Camera.height: 480
Camera1.fx: 400
Camera1.fy: 410
Camera1.cx: 320
Camera1.cy: 240
Camera1.k1: -0.1
