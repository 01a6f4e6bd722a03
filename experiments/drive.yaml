# Be the operator yourself:  hil run drive.yaml --live
# Open the page that it names, press Start, and drag the grey ball. Then put your stroke to other controllers with
#   operator: {kind: recording, file: runs/<this run>/drive.h5}
description: A person drags the master in a browser. Try to tear the swarm apart.
duration: 120
master: {device: mouse, gain: 10, max_force: 1.0}
swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:                   # point masses, so that no workspace is in the way; the offsets keep them apart
    - {device: {kind: point_mass, max_force: 3.3}, start: [0, 0, 0]}
    - {device: {kind: point_mass, max_force: 3.3}, start: [0, 0.03, 0], offset: [0, 0.03, 0]}
    - {device: {kind: point_mass, max_force: 3.3}, start: [0, -0.03, 0], offset: [0, -0.03, 0]}
network: {delay: {kind: uniform, max: 0.01}}
trials:
  drive:                    # soft enough to break; `controller: dynamic` is not
    controller: {kind: p_plus_d, stiffness: 4, damping: 1}
