"""The `analyser` and `sweep` sections of a config."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from instruments import vna
from labctl.bench.config.connection_keys import Instrument, one_of
from labctl.data.limits import MAX_POINTS
from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.schemas.stack_file import Band
from labctl.data.units import POWER, Frequency


def _power(given: Any) -> float | None:
    if given is None or str(given).lower() == "unchanged":
        return None
    try:
        return POWER.parse(given)
    except ValueError as error:
        raise ValueError(f"{error}, or write unchanged to leave the analyser's as it is") from None


class SweepSpec(Band):
    points: int = Field(ge=2, le=MAX_POINTS)
    if_bandwidth: Frequency = 1e3
    power: Annotated[float | None, BeforeValidator(_power)] = 0.0  # dBm; None leaves it alone
    averages: int = Field(default=1, ge=1)

    def settings(self) -> vna.SweepSettings:
        return vna.SweepSettings(
            self.start, self.stop, self.points, self.if_bandwidth, self.power, self.averages
        )


class Horn(Section):
    """Dual-polarized on two ports, single on one, or absent."""

    te: int | None = Field(default=None, ge=1, le=4)
    tm: int | None = Field(default=None, ge=1, le=4)
    port: int | None = Field(default=None, ge=1, le=4)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.model_fields_set not in ({"te", "tm"}, {"port"}, set()):
            raise ValueError("give {te: PORT, tm: PORT}, one port's number, or none")
        return self

    @property
    def ports(self) -> list[int]:
        return [port for port in (self.te, self.tm, self.port) if port]


def _horn(given: Any) -> Any:
    if isinstance(given, dict):
        return given
    return {} if str(given).lower() == "none" else {"port": given}


class Analyser(Instrument):
    driver: Annotated[str, one_of(vna.DRIVERS, "auto")] = "auto"
    fixed_horn: Annotated[Horn, BeforeValidator(_horn)] = Horn(te=1, tm=2)
    arm_horn: Annotated[Horn, BeforeValidator(_horn)] = Horn(te=3, tm=4)
    switch_terms: bool = True  # whether to ask the analyser for them

    @property
    def ports(self) -> list[int]:
        """Return the analyser's ports, in the order of a pose's S."""
        return [*self.fixed_horn.ports, *self.arm_horn.ports]

    @property
    def is_dual(self) -> bool:
        return len(self.fixed_horn.ports) == 2

    @model_validator(mode="after")
    def _horns_match(self) -> Self:
        if (len(self.fixed_horn.ports), len(self.arm_horn.ports)) not in ((2, 2), (1, 1), (1, 0)):
            raise Misplaced(
                "give both horns {te: PORT, tm: PORT}, or both one port; for reflection only, give "
                "fixed_horn one port and write arm_horn: none",
                "arm_horn",
            )
        if len(set(self.ports)) < len(self.ports):
            raise Misplaced("each horn's te and tm need a port of their own", "arm_horn")
        return self
