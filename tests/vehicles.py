"""MuJoCo models for the tests, which are unlike the bundled quadrotor."""

import math


def multirotor(rotors=6, mass=2.5, wind="0 0 0", lag=0.0):
    """It starts 1 m up. An input of 1 is a thrust of 9 N, which follows with this lag."""
    angles = [2 * math.pi * i / rotors for i in range(rotors)]
    sites = "".join(
        f'<site name="s{i}" pos="{0.3 * math.cos(a):.6f} {0.3 * math.sin(a):.6f} 0"/>'
        for i, a in enumerate(angles)
    )
    dynamics = f'dyntype="filter" dynprm="{lag}"' * bool(lag)
    motors = "".join(
        f'<general name="m{i}" site="s{i}" ctrlrange="0 1" gear="0 0 9 0 0 {0.15 * (-1) ** i}" {dynamics}/>'
        for i in range(rotors)
    )
    return f"""
    <mujoco>
      <option integrator="RK4" density="1.2" viscosity="1.8e-5" wind="{wind}"/>
      <worldbody>
        <body pos="0 0 1">
          <freejoint/><inertial pos="0 0 0" mass="{mass}" diaginertia="0.05 0.04 0.085"/>{sites}
        </body>
      </worldbody>
      <actuator>{motors}</actuator>
    </mujoco>"""


ARM = """
<mujoco>
  <worldbody>
    <body euler="0 30 0">
      <joint name="shoulder" axis="0 1 0" damping="0.1"/>
      <geom type="capsule" fromto="0 0 0 0 0 -0.5" size="0.02" mass="1"/>
    </body>
  </worldbody>
  <actuator><motor name="torque" joint="shoulder" ctrlrange="-5 5"/></actuator>
  <sensor><jointvel name="gyro" joint="shoulder"/></sensor>
</mujoco>"""
"""A rod of 1 kg with its centre 0.25 m from the joint, which starts 30° from hanging."""


def cart(joint="", actuator='<motor joint="rail" ctrlrange="-10 10"/>', world="", more=""):
    """A mass of 5 kg on a rail, with a damping of 1 N s/m."""
    return f"""
    <mujoco>
      <worldbody>
        <body>
          <joint name="rail" type="slide" axis="1 0 0" damping="1" {joint}/><geom size=".1" mass="5"/>
        </body>
        {world}
      </worldbody>
      <actuator>{actuator}</actuator>{more}
    </mujoco>"""
