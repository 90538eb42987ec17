sensors:
  thigh_r: {file: thigh_r.csv}
  shank_r: {file: shank_r.csv}
lengths: {thigh_r: 0.42}
neutral_pose: [0.0, 1.0]
