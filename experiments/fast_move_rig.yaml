# fast_move.yaml on the paper's testbed: one Falcon and three Touch arms. Read docs/rig.md first.
#   hil doctor fast_move_rig.yaml --axes      check the rig
#   hil doctor fast_move_rig.yaml --weight    weigh its arms
#   hil run fast_move_rig.yaml                run it; it asks for what it needs, and you move the Falcon
#   hil run fast_move_rig.yaml --mock         the same file without hardware
description: >-
  The paper's experiment on real devices: move slowly from A to B to C for 35 s, then quickly to D. The gains
  are those of fast_move.yaml, so it does not rank the controllers either. See docs/paper.md.
duration: 50

master:
  device: {kind: falcon, port: /dev/ttyUSB0, firmware: nvent_firmware.bin}   # your own copy of the firmware
  scale: 2.5
  gain: 10
  max_force: 1.0

operator:                   # for the rehearsal and --mock; on the rig, a person drives
  kind: waypoints
  points:
    - {name: A, time: 0, position: [0, 0, 0]}
    - {name: B, time: 17, position: [-0.03, -0.04, 0.02]}
    - {name: C, time: 35, position: [-0.08, 0.05, 0.03]}
    - {name: D, time: 35.3, position: [0.08, -0.06, -0.02]}

swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:                   # names as paired; the arms' own frames are laid over one another, so they never collide
    - {device: {kind: touch, name: Touch1, model: fitted}, start: [0, 0, 0]}
    - {device: {kind: touch, name: Touch2, model: fitted}, start: [0, 0.005, 0]}
    - {device: {kind: touch, name: Touch3, model: fitted}, start: [0, -0.005, 0]}

trials:
  virtual_point:
    controller: {kind: virtual_point, K: 50, d: 3, coupling: 0.6, barrier: 0.02}
    expect: {connected: false}
  dynamic:
    controller: dynamic
    expect: {connected: true}
  dynamic_delayed:          # its damping is three times a Touch's limit, so the run asks before it starts
    controller: dynamic_delayed
    network: {delay: {kind: sine, max: 0.01, period: 0.9}}
    expect: {connected: true}
