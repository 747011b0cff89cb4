# Four pendulums are lifted to 0.6 rad by their motors; any of them can be swapped for the nonlinear one.
#
#   flockstep run pendulum --plant 3=flockstep.examples.pendulum:Pendulum
#
#   states  angle from hanging (rad), its rate (rad/s)
#   input   torque per unit of inertia (rad/s²)
dt: 0.05  # s
ticks: 1200
models:
  pendulum:  # 1 m long, linearized where it hangs
    time: continuous
    A: [0 1; -9.81 -0.5]
    B: [0; 1]
    C: [1 0]
    # At a steady angle, what the linearization leaves out of sin(angle) is a constant torque.
    disturbances: [{hz: 0, enters: input}]
    u_max: 10
    design: {settling_time: 3}  # s
reference: {constant: 0.6}  # rad
agents:
  - {x0: [0, 0]}
  - {x0: [-0.3, 0], actual: {A: [0 1; -10.9 -0.3]}}  # 0.9 m long, with less friction
  - {x0: [0.2, -1]}
  - {x0: [0.1, 0.5], actual: {gain: 0.85}}  # a weak motor
graph: {kind: chain}
