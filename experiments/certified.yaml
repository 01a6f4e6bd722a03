# Gains that the paper's theorems cover for this rig. `hil check` shows each condition with its margin.
# They come from `hil design`; run it again after any change to the swarm, the force bound or the delay.
description: >-
  Three robots of 0.2 kg under a 1 N command, with gains from a search for the least damping that the
  theorems certify. The master jumps, shakes and then rests. By those theorems, no motion of it can break a link.
duration: 20
master: {device: ideal, gain: 10, max_force: 1.0}
operator:
  kind: waypoints
  points:
    - {name: A, time: 0.5, position: [0, 0, 0]}
    - {name: B, time: 0.8, position: [0.3, 0.1, 0]}
    - {name: C, time: 1.6, position: [-0.3, 0.2, 0.1]}
    - {name: D, time: 2.4, position: [0.2, -0.1, -0.1]}
swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:
    - {device: {kind: point_mass, mass: 0.2}, start: [0, 0, 0]}
    - {device: {kind: point_mass, mass: 0.2}, start: [0, 0.005, 0]}
    - {device: {kind: point_mass, mass: 0.2}, start: [0, -0.005, 0]}
expect: {connected: true}
trials:
  dynamic:                  # Theorem 1
    controller:
      kind: dynamic
      P: 62.63
      Q: 1.0
      D: 0.347
      sigma: 0.006553
      rho: 1.615
      eta: 0.2562
      gamma: 6.337
      zeta: 3.639e-05
      inertia_max: 0.2
      coriolis_max: 0.0
      epsilon: 0.093
      B: 1.0
  dynamic_delayed:          # Theorem 2
    controller:
      kind: dynamic_delayed
      P: 52.38
      Q: 1.0
      D: 4.486
      sigma: 0.03229
      rho: 5.875
      eta: 0.06317
      gamma: 5.32
      zeta: 6.024e-05
      sigma_bar: 0.9205
      kappa: 0.4883
      inertia_max: 0.2
      coriolis_max: 0.0
      max_delay: 0.01
      epsilon: 0.093
      B: 1.0
    network: {delay: {kind: uniform, max: 0.01}}
