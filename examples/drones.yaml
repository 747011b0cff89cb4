# Six quadrotors take up a hexagon and fly a circle. A seventh joins, and they form a wedge.
#
# `make drones` flies this in MuJoCo, with drones of unlike mass in a wind. By itself it runs on the linear
# model, which is that of quadrotor.xml in a hover 2 m up:
#   states  x, y, z (m), roll, pitch, yaw (rad), and then the rate of each
#   inputs  the thrust of the front left, rear left, rear right and front right rotor (N)
dt: 0.01  # s
ticks: 6000
tolerance: 0.01  # m
outputs: [{name: x, unit: m}, {name: y, unit: m}, {name: z, unit: m}, {name: yaw, unit: rad}]
models:
  drone:  # 1 kg; a rotor's arm over the inertia is 17.57 for roll and pitch, and 1.447 for yaw
    time: continuous
    A: |
      0 0 0  0     0    0 1 0 0 0 0 0
      0 0 0  0     0    0 0 1 0 0 0 0
      0 0 0  0     0    0 0 0 1 0 0 0
      0 0 0  0     0    0 0 0 0 1 0 0
      0 0 0  0     0    0 0 0 0 0 1 0
      0 0 0  0     0    0 0 0 0 0 0 1
      0 0 0  0     9.81 0 0 0 0 0 0 0
      0 0 0 -9.81  0    0 0 0 0 0 0 0
      0 0 0  0     0    0 0 0 0 0 0 0
      0 0 0  0     0    0 0 0 0 0 0 0
      0 0 0  0     0    0 0 0 0 0 0 0
      0 0 0  0     0    0 0 0 0 0 0 0
    B: |2
       0      0      0      0
       0      0      0      0
       0      0      0      0
       0      0      0      0
       0      0      0      0
       0      0      0      0
       0      0      0      0
       0      0      0      0
       1      1      1      1
       17.57  17.57 -17.57 -17.57
      -17.57  17.57  17.57 -17.57
       1.447 -1.447  1.447 -1.447
    C: |
      1 0 0 0 0 0 0 0 0 0 0 0
      0 1 0 0 0 0 0 0 0 0 0 0
      0 0 1 0 0 0 0 0 0 0 0 0
      0 0 0 0 0 1 0 0 0 0 0 0
    Cm: |
      0 0 0 1 0 0 0 0 0 0 0 0
      0 0 0 0 1 0 0 0 0 0 0 0
      0 0 0 0 0 0 1 0 0 0 0 0
      0 0 0 0 0 0 0 1 0 0 0 0
      0 0 0 0 0 0 0 0 1 0 0 0
      0 0 0 0 0 0 0 0 0 1 0 0
      0 0 0 0 0 0 0 0 0 0 1 0
      0 0 0 0 0 0 0 0 0 0 0 1
    u0: 2.4525
    y0: [0, 0, 2, 0]
    u_min: 0
    u_max: 6
    x_max: {4: 0.3, 5: 0.3}  # the plan's roll and pitch
    design: {settling_time: 4}
reference:  # a circle of radius 3 m, 3 m up, once in 20 s
  constant: [0, 0, 3, 0]
  sinusoid: {hz: 0.05, amplitude: [3, 3, 0, 0], phase: [1.5707963267949, 0, 0, 0]}
agents:  # they start in two rows
  - {id: 1, offset: [2, 0, 0, 0], x0: [-1.5, -4.5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - {id: 2, offset: [1, 1.732, 0, 0], x0: [-1.5, -3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - {id: 3, offset: [-1, 1.732, 0, 0], x0: [-3, -3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - {id: 4, offset: [-2, 0, 0, 0], x0: [-4.5, -3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - {id: 5, offset: [-1, -1.732, 0, 0], x0: [-4.5, -4.5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - {id: 6, offset: [1, -1.732, 0, 0], x0: [-3, -4.5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
graph: {kind: ring}
events:
  # Nothing avoids collisions, so the newcomer flies in above the others and then comes down.
  - at: 1500
    join: {id: 7, listens_to: [1], heard_by: [4], offset: [0, 0, 1.5, 0], x0: [5, -5, 2.5, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - {at: 2500, formation: {7: [0, 0, 0, 0]}}
  - at: 4000
    formation:
      1: [2.4, 0, 0, 0]
      2: [0.9, 1, 0, 0]
      3: [-0.6, 2, 0, 0]
      4: [-2.1, 3, 0, 0]
      5: [-2.1, -3, 0, 0]
      6: [-0.6, -2, 0, 0]
      7: [0.9, -1, 0, 0]
