# A dozen robots, 20 mm across, are led through a hole 50 mm square in a wall that is thicker than their range.
# These gains came from small searches on one seed, and do not rank the laws. benchmark.yaml tunes them alike.
description: Twelve robots must change their links to get through a hole in a wall.

duration: 20
master: {device: ideal, gain: 10, max_force: 2}
operator:
  kind: waypoints
  points: [{time: 0, position: [0, 0, 0]}, {time: 8, position: [1, 0, 0]}]
network: {delay: {kind: uniform, max: 0.005}}
swarm:
  radius: 0.1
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

trials:
  algebraic:
    controller: {
      kind: algebraic, separation: 0.025, clearance: 0.015,
      gain: 0.034, damping: 3.58, floor: 0.00979, cap: 221, plateau: 0.154, onset: 0.00235}
    expect: &unharmed {connected: true, least_separation: {above: 0.02}, least_clearance: {above: 0.01}}
  virtual_point:
    controller: {
      kind: virtual_point, separation: 0.025, clearance: 0.015,
      K: 0.557, d: 0.439, coupling: 0.609, barrier: 2.37, mobility: 1.97,
      onset: 0.00449, repulsion: 0.114, avoidance: 3.74}
    expect: *unharmed
  barrier:
    controller: {
      kind: barrier, separation: 0.025, clearance: 0.015,
      stiffness: 1.64, damping: 6.41, rate: 46, share: 0.811, mass: 0.0843, damping_ratio: 1.48}
    expect: *unharmed
  # These four know of no collisions.
  p_plus_d: {controller: p_plus_d, expect: &collides {least_separation: {below: 0.02}}}
  edge_tension: {controller: edge_tension, expect: *collides}
  dynamic: {controller: dynamic, expect: *collides}
  dynamic_delayed: {controller: dynamic_delayed, expect: *collides}
