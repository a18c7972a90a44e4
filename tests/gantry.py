"""A belt-driven gantry with two axes, simulated by MuJoCo.

A beam rides along x, and a carriage with the tool rides along the beam. Each is pulled by a
stretching belt from a motor's pulley. Motors and rails have friction, and the drives saturate.
The interface is that of `machines.FlexibleMachine`. The numbers describe no real machine.

    machine = Gantry(encoder="motor")
    cc.learn(cc.ContourILC(machine.rigid_model, reference), 30, machine.on(reference))
    cc.contour_error(reference, machine.tool)
"""

from functools import cached_property

import control
import mujoco
import numpy as np
import scipy.signal

import ccilc_control as cc

DT, SUBSTEPS = 1e-3, 2
ENCODER_STEP = NOISE = 0.2e-6  # m; the noise is a standard deviation
FORCE_LIMIT = 40.0  # N, at each belt
RADIUS = 0.01  # m, of the pulleys
CROSSOVER = 7.0  # Hz
MODEL_MASSES = (6.0, 2.8)  # kg; with the motors, the true ones are 6.5 and 2.6
MODEL_VISCOSITY = 10.0  # N s/m

_XML = f"""
<mujoco>
  <option timestep="{DT / SUBSTEPS}" integrator="implicitfast"/>
  <default>
    <joint solreffriction="{2 * DT / SUBSTEPS} 1" solimpfriction="0.999 0.999 0.001"/>
    <motor gear="{RADIUS}" forcelimited="true" forcerange="{-FORCE_LIMIT} {FORCE_LIMIT}"/>
    <default class="pulley">
      <joint type="hinge" axis="0 0 1" frictionloss="{0.3 * RADIUS}" damping="{4 * RADIUS**2}"/>
    </default>
  </default>
  <worldbody>
    <body name="motor_x" pos="-0.3 0 0">
      <joint name="motor_x" class="pulley"/>
      <inertial pos="0 0 0" mass="0.3" diaginertia="2.5e-4 2.5e-4 2.5e-4"/>
    </body>
    <body name="beam">
      <joint name="load_x" type="slide" axis="1 0 0" frictionloss="1" damping="8"/>
      <inertial pos="0 0 0" mass="2.2" diaginertia="0.05 0.001 0.05"/>
      <body name="motor_y" pos="0 -0.3 0">
        <joint name="motor_y" class="pulley"/>
        <inertial pos="0 0 0" mass="0.3" diaginertia="1.1e-4 1.1e-4 1.1e-4"/>
      </body>
      <body name="carriage">
        <joint name="load_y" type="slide" axis="0 1 0" frictionloss="0.5" damping="5"/>
        <inertial pos="0 0 0" mass="1.5" diaginertia="0.002 0.002 0.002"/>
      </body>
    </body>
  </worldbody>
  <tendon>
    <fixed name="belt_x" stiffness="6e4" damping="70">
      <joint joint="motor_x" coef="{RADIUS}"/> <joint joint="load_x" coef="-1"/>
    </fixed>
    <fixed name="belt_y" stiffness="4e4" damping="22">
      <joint joint="motor_y" coef="{RADIUS}"/> <joint joint="load_y" coef="-1"/>
    </fixed>
  </tendon>
  <actuator> <motor joint="motor_x"/> <motor joint="motor_y"/> </actuator>
</mujoco>
"""
_MOTORS, _LOADS = [0, 2], [1, 3]  # in qpos


class Gantry:
    """The gantry under feedback at 1 kHz, with one sample of delay, from force in N to m.

    `encoder` is "motor" or "load". `tool` is the tool's true position in the last trial.
    """

    def __init__(self, encoder="motor", seed=0):
        self.seed, self.tool = seed, None
        scale, joints = {"motor": (RADIUS, _MOTORS), "load": (1.0, _LOADS)}[encoder]
        self._encoders = scale * np.eye(4)[joints]
        self._model = mujoco.MjModel.from_xml_string(_XML)
        s = control.tf("s") / (w := 2 * np.pi * CROSSOVER)
        shape = (3 * s + 1) / (s / 3 + 1) / (s / 8 + 1) * (1 + 0.1 / s)
        self.controllers = [mass * w**2 / 3 * shape for mass in MODEL_MASSES]

    @cached_property
    def rigid_model(self):
        """One mass per axis, about 8% off."""
        plants = [control.tf(1, [mass, MODEL_VISCOSITY, 0]) for mass in MODEL_MASSES]
        return cc.FeedbackLoop(plants, self.controllers, DT, delay_samples=1)

    @cached_property
    def true_loop(self):
        """MuJoCo's own linearisation of the gantry without Coulomb friction."""
        model = mujoco.MjModel.from_xml_string(_XML)
        model.dof_frictionloss[:] = 0
        A, B = np.zeros((8, 8)), np.zeros((8, 2))
        mujoco.mjd_transitionFD(model, mujoco.MjData(model), 1e-6, True, A, B, None, None)
        powers = [np.linalg.matrix_power(A, k) for k in range(SUBSTEPS + 1)]
        C = np.hstack([self._encoders, np.zeros((2, 4))])
        plant = control.ss(powers[-1], sum(powers[:-1]) @ B, C, 0, DT)
        return cc.FeedbackLoop(plant, self.controllers, DT, delay_samples=1)

    def on(self, reference):
        """A function from the feedforward to (output, actuator), with new noise in each trial.

        Each trial starts at rest at the reference's first point. The actuator signal is the force
        after saturation.
        """
        assert np.isclose(reference.dt, DT) and reference.n_axes == 2
        start = reference.points[:, :1]
        path, rng = (reference.points - start).T, np.random.default_rng(self.seed)
        sampled = [
            scipy.signal.bilinear(c.num[0][0], c.den[0][0], 1 / DT) for c in self.controllers
        ]
        controller = control.append(*(control.ss(*scipy.signal.tf2ss(*c), DT) for c in sampled))
        # From [state; error] to [next state; feedback].
        advance = np.block([[controller.A, controller.B], [controller.C, controller.D]])

        def trial(feedforward):
            force = np.asarray(feedforward).T
            assert force.shape == path.shape
            data, noise = mujoco.MjData(self._model), NOISE * rng.normal(size=path.shape)
            joints, output, demand = np.empty((len(path), 4)), noise.copy(), force.astype(float)
            qpos, ctrl, state = data.qpos, data.ctrl, np.zeros(len(advance))
            for k in range(len(path)):
                joints[k] = qpos
                counts = np.rint((self._encoders @ qpos + noise[k]) / ENCODER_STEP)
                output[k] = ENCODER_STEP * counts
                state[-2:] = path[k] - output[k]
                state = advance @ state
                demand[k] += state[-2:]
                mujoco.mj_step(self._model, data, SUBSTEPS)
                ctrl[:] = demand[k]
            self.tool = start + joints[:, _LOADS].T
            return start + output.T, np.clip(demand.T, -FORCE_LIMIT, FORCE_LIMIT)

        return trial
