Camera:
  model: equirectangular
  cols: 1920
  rows: 960
