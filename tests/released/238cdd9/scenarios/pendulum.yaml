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
reference: {constant: 0.6}  # rad
agents: 4
graph: {kind: chain}
