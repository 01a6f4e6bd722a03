# A timed event holds one robot still. Events act on mocks only. docs/paper.md has the results.
description: >-
  Robot 2 is held still while the master moves away. The baseline's virtual points do not see their robots,
  so they go on and leave robot 2 behind. The dynamic controllers stop and wait, which keeps the
  links at the price of tracking.
duration: 20
master: {device: mock_falcon, scale: 2.5, gain: 10, max_force: 1.0}
operator:
  kind: waypoints
  points:
    - {name: A, time: 0, position: [0, 0, 0]}
    - {name: C, time: 3, position: [-0.08, 0.05, 0.03]}
    - {time: 8, position: [-0.08, 0.05, 0.03]}
    - {name: D, time: 8.3, position: [0.08, -0.06, -0.02]}
swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0.005, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, -0.005, 0]}
events:
  - {kind: hold, robot: 2, time: 8, duration: 4}
  # A shove would be {kind: push, robot: 3, time: 15, duration: 0.2, force: [0, 1, 0]}
trials:
  virtual_point:
    controller: virtual_point     # the defaults, with stiff springs between the points
    expect: {connected: false}
  dynamic:
    controller: dynamic
    expect: {connected: true}
  dynamic_delayed:
    controller: dynamic_delayed
    network: {delay: {kind: sine, max: 0.01, period: 0.9}}
    expect: {connected: true}
