"""The simulated analysers, by the names of their drivers."""

from collections.abc import Mapping

from instruments.sim.vna.analyser import SimulatedAnalyser
from instruments.sim.vna.anritsu import SimulatedShockLine, SimulatedVectorStar
from instruments.sim.vna.ena import SimulatedCopperMountain, SimulatedEna
from instruments.sim.vna.fieldfox import SimulatedFieldFox
from instruments.sim.vna.hp87xx import SimulatedHp8720, SimulatedHp8753
from instruments.sim.vna.librevna import SimulatedLibreVna
from instruments.sim.vna.pna import SimulatedPna
from instruments.sim.vna.rohde_schwarz import SimulatedZnb, SimulatedZva

# Each takes a scene, and the keywords `ports`, `time_scale` and `extenders`.
ANALYSERS: Mapping[str, type[SimulatedAnalyser]] = {
    "keysight-pna": SimulatedPna,
    "keysight-ena": SimulatedEna,
    "keysight-fieldfox": SimulatedFieldFox,
    "hp-8753": SimulatedHp8753,
    "hp-8720": SimulatedHp8720,
    "copper-mountain": SimulatedCopperMountain,
    "rohde-schwarz-znb": SimulatedZnb,
    "rohde-schwarz-zva": SimulatedZva,
    "anritsu-shockline": SimulatedShockLine,
    "anritsu-vectorstar": SimulatedVectorStar,
    "librevna": SimulatedLibreVna,
}
