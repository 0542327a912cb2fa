<?xml version="1.0"?>
<opencv_storage>
<!-- a mirror -->
<camera_matrix type_id="opencv-matrix"><rows>3</rows><cols>3</cols><dt>d</dt>
<data>400. 0. 320. 0. 410. 240. 0. 0. 1.</data></camera_matrix>
<distortion_coefficients><data>-0.1 0.02 0 0</data></distortion_coefficients>
<xi>0.8</xi>
</opencv_storage>
