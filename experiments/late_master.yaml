# Four laws for the master's link, which is 0.1 s late each way. docs/teleoperation.md says what each costs.
description: >-
  A simulated pilot with a firm grip takes three arms along a target path, over a link that is 0.1 s late each way.
  Only the coupling differs. Under the coupling velocity the handle commands a speed and not a place, so compare
  how far each swarm is off target, and not its tracking error.
duration: 16

master:
  device: mock_falcon
  scale: 2.5
  gain: 10
  max_force: 1.0
  hand: firm
  network: {delay: 0.1}

operator:
  kind: pilot
  target:
    kind: waypoints
    points:
      - {name: A, time: 1, position: [0, 0, 0]}
      - {name: B, time: 3, position: [-0.05, 0.03, 0.02]}
      - {time: 6, position: [-0.05, 0.03, 0.02]}
      - {name: C, time: 8.5, position: [0.04, -0.03, -0.01]}

swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:                   # nominal, without dry friction: 1 N hardly moves three fitted arms
    - {device: mock_touch, start: [0, 0, 0]}
    - {device: mock_touch, start: [0, 0.005, 0]}
    - {device: mock_touch, start: [0, -0.005, 0]}

controller: dynamic
expect: {connected: true}

scenarios:
  piloted: {}
  # hil run late_master.yaml --scenario shaken
  shaken:
    description: >-
      A hand on a fixed path shakes one light, barely damped robot near its resonance, and then moves on. The late spring
      makes energy.
    duration: 10
    operator:
      kind: waypoints
      points:
        - {time: 0, position: [0, 0, 0]}
        - {time: 0.3, position: [0.02, 0, 0]}
        - {time: 0.7, position: [-0.02, 0, 0]}
        - {time: 1.1, position: [0.02, 0, 0]}
        - {time: 1.5, position: [-0.02, 0, 0]}
        - {time: 1.9, position: [0.02, 0, 0]}
        - {time: 2.3, position: [-0.02, 0, 0]}
        - {time: 2.7, position: [0.02, 0, 0]}
        - {time: 3.1, position: [-0.02, 0, 0]}
        - {time: 3.5, position: [0.02, 0, 0]}
        - {time: 4, position: [0, 0.02, 0]}
    swarm:
      edges: []
      robots: [{device: {kind: point_mass, mass: 0.2, friction: 0.4}, start: [0, 0, 0]}]
    controller: {kind: p_plus_d, damping: 0}

trials:
  spring: {master: {coupling: spring}}
  velocity: {master: {coupling: velocity}}
  wave: {master: {coupling: wave}}
  passivity: {master: {coupling: passivity}}
