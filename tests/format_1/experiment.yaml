description: An experiment file of format version 1.
duration: 0.1
rate: 1000
seed: 1
master: {device: mock_falcon, scale: 2.5, gain: 10, max_force: 1.0}
operator:
  kind: waypoints
  points:
    - {name: A, time: 0, position: [0, 0, 0]}
    - {name: B, time: 0.08, position: [0.05, 0.02, 0]}
swarm:
  radius: 0.1
  informed: 1
  edges: [[1, 2]]
  robots:
    - {device: mock_touch, start: [0, 0, 0]}
    - {device: {kind: point_mass, mass: 0.1}, start: [0, 0.005, 0]}
events: [{kind: push, robot: 2, time: 0.05, duration: 0.01, force: [0, 0, 1]}]
trials:
  kept:
    controller: {kind: dynamic_delayed, D: 8}
    network: {delay: {kind: sine, max: 0.01, period: 0.9}, loss: 0.1}
    expect: {connected: true, max_distance: {below: 0.1}}
