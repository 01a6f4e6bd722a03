# The standard suite. Add your controller as one line under `trials`.
#   hil front benchmark.yaml --out verdict          each law's front of error against margin, and who is ahead
#   hil tune benchmark.yaml --out tuned             one set of gains for each law, and its scores
#   hil sweep benchmark.yaml --out plain            the scores of the gains as they are written here
#   hil run benchmark.yaml --scenario held_robot    one scenario, with logs and figures
description: Eight laws in twelve scenarios, on three fitted Touch arms unless a scenario says otherwise.

trials:
  virtual_point: {controller: virtual_point}
  dynamic: {controller: dynamic}
  dynamic_delayed: {controller: dynamic_delayed}
  fixed_gain: {controller: "fixed_gain.py:FixedGain"}    # `dynamic` with its gain held still
  p_plus_d: {controller: p_plus_d}
  edge_tension: {controller: edge_tension}
  barrier: {controller: barrier}
  algebraic: {controller: algebraic}
  # mine: {controller: "my_controller.py:MyController"}

sweep: {repeats: 20}
tune:                       # within a Touch's stiffness and damping, wherever there is one
  budget: 150
  repeats: 1
  train: [fast_stroke, recorded_like, late_master]
front:
  budget: 100
  searches: 3
  # Each task gets gains of its own. With one set for all, a law that cannot see a held robot would be tuned to
  # stand still everywhere.
  tasks:
    steering:
      train: [fast_stroke, recorded_like, late_master]
      test: [shaking, delay, bursts_of_loss, pilot, tree_of_30]
    hindered:
      train: [unlike_robots, shove]
    held:
      train: [held_robot]
    passage:
      train: [passage]
      require:              # unharmed, and through: a swarm that stops at the wall ends 0.9 m from the master
        least_separation: {above: 0.02}
        least_clearance: {above: 0.01}
        tracking_final: {below: 0.6}
      without: [dynamic, dynamic_delayed, fixed_gain, p_plus_d, edge_tension]    # they know of no collisions
      budget: 60            # its runs take the longest

duration: 10
# Starting three fitted arms takes most of 1 N, so the command may have 3 N, near the most that a Touch gives.
master: {device: mock_falcon, scale: 2.5, gain: 30, max_force: 3.0}
operator:
  kind: waypoints
  points:
    - {name: A, time: 0, position: [0, 0, 0]}
    - {name: C, time: 2, position: [-0.08, 0.05, 0.03]}
    - {time: 4, position: [-0.08, 0.05, 0.03]}
    - {name: D, time: 4.3, position: [0.08, -0.06, -0.02]}
swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, 0.005, 0]}
    - {device: {kind: mock_touch, model: fitted}, start: [0, -0.005, 0]}

scenarios:                  # each is laid over every trial alike
  fast_stroke: {}
  shaking:                  # at 2 Hz
    duration: 6
    operator:
      points:
        - {time: 1, position: [0, 0, 0]}
        - {time: 1.25, position: [-0.07, 0.04, 0]}
        - {time: 1.5, position: [0.07, -0.04, 0]}
        - {time: 1.75, position: [-0.07, 0.04, 0]}
        - {time: 2, position: [0.07, -0.04, 0]}
        - {time: 2.25, position: [-0.07, 0.04, 0]}
        - {time: 2.5, position: [0.07, -0.04, 0]}
        - {time: 2.75, position: [-0.07, 0.04, 0]}
        - {time: 3, position: [0.07, -0.04, 0]}
        - {time: 3.25, position: [-0.07, 0.04, 0]}
        - {time: 3.5, position: [0.07, -0.04, 0]}
  held_robot:
    events: [{kind: hold, robot: 2, time: 4, duration: 3}]
  shove:                    # three times what an arm can answer; `barrier`'s filter acts here
    duration: 3
    events: [{kind: push, robot: 2, time: 1, duration: 0.03, force: [0, 10, 0]}]
  delay:
    network: {delay: {kind: sine, max: 0.03, period: 0.9}}
  bursts_of_loss:
    network: {delay: 0.005, loss: {kind: burst, probability: 0.2, length: 100}}
  recorded_like:            # messages age as on a public recording of a vehicle's 5G link; see docs/verdict.md
    network: {delay: {kind: uniform, min: 0.006, max: 0.01}, loss: {kind: burst, probability: 0.025, length: 60}}
  late_master:
    master: {network: {delay: 0.1}}
  pilot:                    # a simulated person steers the swarm along a slower path
    operator:
      kind: pilot
      target:
        kind: waypoints
        points:
          - {time: 1, position: [0, 0, 0]}
          - {time: 3, position: [-0.05, 0.03, 0.02]}
          - {time: 5, position: [-0.05, 0.03, 0.02]}
          - {time: 7.5, position: [0.04, -0.03, -0.01]}
    master: {hand: firm}
  unlike_robots:
    swarm:
      robots:
        - {device: {kind: point_mass, mass: 0.045, max_force: 3.3, latency: 0.002}, start: [0, 0, 0]}
        - {device: {kind: mock_touch, model: fitted}, start: [0, 0.005, 0]}
        - {device: {kind: point_mass, mass: 0.5, friction: 2, max_force: 1}, start: [0, -0.005, 0]}
  tree_of_30:
    network: {delay: {kind: uniform, max: 0.005}}
    swarm:
      edges: [
        [1, 2], [1, 3], [2, 4], [2, 5], [3, 6], [3, 7], [4, 8], [4, 9], [5, 10], [5, 11],
        [6, 12], [6, 13], [7, 14], [7, 15], [8, 16], [8, 17], [9, 18], [9, 19], [10, 20], [10, 21],
        [11, 22], [11, 23], [12, 24], [12, 25], [13, 26], [13, 27], [14, 28], [14, 29], [15, 30]]
      robots: [
        &one {device: {kind: point_mass, mass: 0.1, max_force: 3.3, noise: 1e-5}, start: [0, 0, 0]},
        *one, *one, *one, *one, *one, *one, *one, *one, *one,
        *one, *one, *one, *one, *one, *one, *one, *one, *one, *one,
        *one, *one, *one, *one, *one, *one, *one, *one, *one, *one]
  passage:                  # as in narrow_passage.yaml: twelve robots, 20 mm across, and a hole 50 mm square
    duration: 16
    master: {device: ideal, scale: 1, gain: 10, max_force: 2}
    operator: {points: [{time: 0, position: [0, 0, 0]}, {time: 8, position: [1, 0, 0]}]}
    network: {delay: {kind: uniform, max: 0.005}}
    swarm:
      edges: range
      robots:
        - {device: &robot {kind: point_mass, mass: 0.1, max_force: 3.3}, start: [0, 0, 0]}
        - {device: *robot, start: [0, 0.06, 0]}
        - {device: *robot, start: [0, -0.06, 0]}
        - {device: *robot, start: [0, 0, 0.06]}
        - {device: *robot, start: [0, 0.06, 0.06]}
        - {device: *robot, start: [0, -0.06, 0.06]}
        - {device: *robot, start: [-0.06, 0, 0]}
        - {device: *robot, start: [-0.06, 0.06, 0]}
        - {device: *robot, start: [-0.06, -0.06, 0]}
        - {device: *robot, start: [-0.06, 0, 0.06]}
        - {device: *robot, start: [-0.06, 0.06, 0.06]}
        - {device: *robot, start: [-0.06, -0.06, 0.06]}
    scene:
      obstacles:
        - {kind: box, lower: [0.1, 0.025, -50], upper: [0.22, 50, 50]}
        - {kind: box, lower: [0.1, -50, -50], upper: [0.22, -0.025, 50]}
        - {kind: box, lower: [0.1, -0.025, 0.025], upper: [0.22, 0.025, 50]}
        - {kind: box, lower: [0.1, -0.025, -50], upper: [0.22, 0.025, -0.025]}
    trials:                 # the laws that can avoid collisions are told how far to keep
      virtual_point: &sizes {controller: {separation: 0.025, clearance: 0.015}}
      barrier: *sizes
      algebraic: *sizes
