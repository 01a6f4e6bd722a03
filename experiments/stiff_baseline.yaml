# The rig and the stroke of fast_move.yaml, against a baseline whose points are stiffly coupled.
# docs/paper.md has the results.
description: >-
  The stroke of fast_move.yaml, against the baseline with its default, stiff springs between the virtual points.
  The points' drag is 1 N s/m in virtual_point. In equal_drag it is the mean damping of a robot under dynamic.
duration: 50
master: {device: mock_falcon, scale: 2.5, gain: 10, max_force: 1.0}
operator:
  kind: waypoints
  points:
    - {name: A, time: 0, position: [0, 0, 0]}
    - {name: B, time: 17, position: [-0.03, -0.04, 0.02]}
    - {name: C, time: 35, position: [-0.08, 0.05, 0.03]}
    - {name: D, time: 35.3, position: [0.08, -0.06, -0.02]}
swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0.005, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, -0.005, 0]}
trials:
  virtual_point:
    controller: virtual_point     # the defaults: coupling 40, barrier 0.1, mobility 1
    expect: {connected: true}
  equal_drag:
    controller: {kind: virtual_point, mobility: 0.28}     # 1 / (3.6 N s/m)
    expect: {connected: true}
  dynamic:
    controller: dynamic
    expect: {connected: true}
