# The experiment of "Connectivity-Preserving Swarm Teleoperation Over A Tree Network With Time-Varying
# Delays" (arXiv 1907.07668, section IV) on mock devices. Units are SI; x is right, y up, z toward the user.
# "paper" marks a value that the paper gives. "ours" marks one that it leaves open. docs/paper.md has the results.
description: >-
  The paper's experiment on mocks: slowly from A to B to C for 35 s, then to D in 0.3 s. It does not rank the
  controllers. The baseline's gains are a fit to the paper's result, and the arms' dry friction holds the other
  two swarms short of the master. See docs/paper.md.
duration: 50
rate: 1000                  # ours
seed: 0

master:
  device: mock_falcon
  scale: 2.5                # ours: swarm metres per handle metre
  gain: 10                  # paper: K0
  max_force: 1.0            # ours: the bound on f

operator:                   # ours: the paper names A to D but does not place them
  kind: waypoints
  points:
    - {name: A, time: 0, position: [0, 0, 0]}
    - {name: B, time: 17, position: [-0.03, -0.04, 0.02]}
    - {name: C, time: 35, position: [-0.08, 0.05, 0.03]}
    - {name: D, time: 35.3, position: [0.08, -0.06, -0.02]}

swarm:
  radius: 0.1               # paper
  informed: 1
  edges: [[1, 2], [1, 3]]   # paper
  robots:                   # ours; the paper says only that links start under 0.02 m
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0.005, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, -0.005, 0]}

trials:
  virtual_point:
    # paper: K and d. ours: coupling and barrier, and the default mobility.
    controller: {kind: virtual_point, K: 50, d: 3, coupling: 0.6, barrier: 0.02}
    expect: {connected: false, first_link_loss: {above: 35}}
  dynamic:
    controller: dynamic     # the defaults are the paper's gains; `hil list` shows them
    expect: {connected: true, max_distance: {below: 0.1}}
  dynamic_delayed:
    controller: dynamic_delayed
    network:
      delay: {kind: sine, max: 0.01, period: 0.9}   # paper: the bound of 10 ms; ours: the shape
    expect: {connected: true, max_distance: {below: 0.1}}
