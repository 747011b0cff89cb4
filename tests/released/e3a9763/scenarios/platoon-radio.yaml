# The platoon over a poor radio: messages are 0.3 s late and a fifth are lost, and one link is far worse.
#
# The vehicles and their controllers are those of the example `platoon`, which describes them. A late message
# is carried forward to the present, so the gaps are still exact. Only the news of a change comes later.
dt: 0.1  # s
ticks: 2500
models:
  car:  # τ = 0.25 s; air drag takes 0.02 m/s² for each m/s
    time: continuous
    A: [0 1 0; 0 -0.02 1; 0 0 -4]
    B: [0; 0; 4]
    C: [1 0 0]
    E: [0; -0.0981; 0]
    S: 0
    Cm: [0 1 0]  # a speedometer
    u_min: -6
    u_max: 3
    uncertainty: &usual {gain: 0.3, delay: 0.1}
    design: {settling_time: 10}  # s
  van:  # τ = 0.5 s
    time: continuous
    A: [0 1 0; 0 -0.025 1; 0 0 -2]
    B: [0; 0; 2]
    C: [1 0 0]
    E: [0; -0.0981; 0]
    S: 0
    Cm: [0 1 0]
    u_min: -5
    u_max: 2
    uncertainty: *usual
    design: {settling_time: 10}
    actual: {gain: 0.8}  # every van is laden
  lorry:  # τ = 1 s, and it measures only its position
    time: continuous
    A: [0 1 0; 0 -0.008 1; 0 0 -1]
    B: [0; 0; 1]
    C: [1 0 0]
    E: [0; -0.0981; 0]
    S: 0
    u_min: -4
    u_max: 1.2
    uncertainty: *usual
    design: {settling_time: 15}
reference:
  ramp: 0.5  # m/s above the cruising speed; only the first car is told
  roots: [lead]
agents:  # each offset is in metres from the first car
  - {id: lead, model: car, x0: [0, 0, 0], w0: [3], actual: {gain: 1.15}}
  - {id: van, model: van, offset: -25, x0: [-26.5, 0.2, 0], w0: [3]}
  - id: lorry
    model: lorry
    offset: -55
    x0: [-54, -0.3, 0]
    w0: [2.5]
    actual: {A: [0 1 0; 0 -0.012 1; 0 0 -0.8], B: [0; 0; 0.8]}  # τ is really 1.25 s, and the drag higher
  - {id: tail, model: car, offset: -90, x0: [-92, 0, 0], w0: [2], actual: {gain: 0.9, delay: 0.1}}
graph:  # each listens to the vehicle ahead
  delay: 0.3  # s
  loss: 0.2
  edges:
    - [lead, van]
    - [van, lorry]
    - {from: lorry, to: tail, delay: 1, loss: 0.5}  # the lorry's trailer shields its aerial
events:
  - {at: 1000, link: {from: lead, to: van, delay: 2, loss: 0.7}}  # a tunnel: the error does not show it
  - {at: 1200, reference: [60, 1.5]}  # the platoon speeds up by 1 m/s
