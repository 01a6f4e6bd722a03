# What does the paper's changing gain K_i(t) buy?    hil sweep changing_gain.yaml
description: >-
  The paper's law beside the same law with its gain held, on three fitted arms. The potential is the paper's, or one
  that is as stiff at rest and four times as stiff at r.

trials:
  changing: {controller: dynamic}
  held_at_rest: {controller: {kind: "fixed_gain.py:FixedGain", held_at: 0}}
  held_at_r: {controller: {kind: "fixed_gain.py:FixedGain", held_at: 1}}

scenarios:
  stroke: {}
  held_robot: {events: &hold [{kind: hold, robot: 2, time: 4}]}
  shove: {events: &push [{kind: push, robot: 2, time: 1, duration: 0.03, force: [0, 10, 0]}]}
  steep_stroke: {controller: &steep {Q: 0.01, P: 0.396}}
  steep_held_robot: {controller: *steep, events: *hold}
  steep_shove: {controller: *steep, events: *push}
metrics: {gain_ratio: "fixed_gain.py:gain_ratio"}

duration: 6
master: {device: mock_falcon, scale: 2.5, gain: 30, max_force: 3.0}
operator:
  kind: waypoints
  points:
    - {time: 0, position: [0, 0, 0]}
    - {time: 2, position: [-0.08, 0.05, 0.03]}
    - {time: 4, position: [-0.08, 0.05, 0.03]}
    - {time: 4.3, position: [0.08, -0.06, -0.02]}
swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0.005, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, -0.005, 0]}
