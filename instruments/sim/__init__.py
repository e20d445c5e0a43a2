"""Simulated instruments: TCP servers on the loopback interface that speak vendors' protocols.

They share no code with the drivers. The tests also run the clients of scikit-rf, PyMeasure, QCoDeS
and RsInstrument against them. RsInstrument wants `TCPIP::` in place of `TCPIP0::`.
"""

from instruments.sim.axis import SimulatedAxis
from instruments.sim.esp301 import SimulatedEsp301
from instruments.sim.scene import Scene, Stimulus, Waves
from instruments.sim.vna.pna import SimulatedPna

__all__ = ["Scene", "SimulatedAxis", "SimulatedEsp301", "SimulatedPna", "Stimulus", "Waves"]
