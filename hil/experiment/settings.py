"""The sections of an experiment file, as one trial sees them once its overrides are laid on."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..analysis.expect import Expect
from ..analysis.metrics import METRICS, TIMING
from ..recordings.motion import MotionRecording
from ..support.errors import Mistake, choices
from ..support.section import Section, Spec, Triple
from .network import Channel, Network
from .operator import OperatorSection, OperatorSpec, Waypoints
from .swarm import Address, Scene, Swarm

MAX_TICKS = 100_000_000


_BESIDE_METRICS = ("status", "reason", "partial", "run", "trial", "scenario", "seed", "command", "log")


class Hand(Section):
    """The simulated hand on a mock master: a spring [N/m] and a damper [N s/m] about the operator's path."""

    stiffness: float = Field(default=400.0, gt=0, le=5000)
    damping: float = Field(default=15.0, ge=0, le=100)


# Firm is a measured arm (Scientific Reports, article 18004). Soft is the fit of Speich, Shao and Goldfarb (2005).
GRIPS = {"soft": Hand(stiffness=40.0, damping=3.6), "firm": Hand(stiffness=135.0, damping=6.45)}


def _grip(given: object) -> object:
    if isinstance(given, str) and given not in GRIPS:
        raise Mistake(f"cannot be {given!r}. {choices(given, GRIPS)} Or give its stiffness and damping.")
    return GRIPS[given] if isinstance(given, str) else given


class Master(Section):
    """Its `coupling` is given K₀ = `gain` [N/m] and f̄ = `max_force` [N]. `scale` is swarm metres per handle metre."""

    device: Spec
    scale: float = Field(default=1.0, ge=1e-6, le=1e6)
    gain: float = Field(ge=0, le=1e9)
    max_force: float = Field(ge=0, le=1e9)
    coupling: Spec = Field(default_factory=lambda: Spec(kind="spring"))
    network: Network | None = None
    hand: Annotated[Hand, BeforeValidator(_grip)] = Field(default_factory=Hand)
    guarded: bool = False
    node: Address | None = None


class _Event(Section):
    robot: int
    time: float = Field(ge=0, le=1e9)
    duration: float | None = Field(default=None, gt=0, le=1e9)

    def ticks(self, rate: float) -> range:
        """The ticks in which it acts: at least one, and to the end if it has no duration."""
        first = round(self.time * rate)
        return range(first, first + (max(1, round(self.duration * rate)) if self.duration else MAX_TICKS))


class Push(_Event):
    """An outside `force` [N] on a mock robot."""

    kind: Literal["push"]
    force: Triple


class Hold(_Event):
    """A mock robot is held still."""

    kind: Literal["hold"]


class Safety(Section):
    """The limits on every guarded device, in SI units; docs/rig.md explains each."""

    max_force: float | None = Field(default=None, gt=0)
    ramp: float = Field(default=0.5, ge=0.01, le=60)
    max_slew: float = Field(default=1000.0, gt=0)
    max_speed: float = Field(default=2.0, gt=0)
    margin: float = Field(default=0.03, ge=0)
    stale: float = Field(default=0.05, gt=0, le=1)
    frozen: float = Field(default=0.25, gt=0)
    frozen_force: float = Field(default=0.4, gt=0)
    buzz: float = Field(default=0.8, gt=0)


class Nodes(Section):
    """How nodes talk. A node stops after `timeout` [s] without the coordinator, or `silence` without a neighbour."""

    keys: str | None = None
    insecure: bool = False
    timeout: float = Field(default=1.0, ge=0.2, le=30)
    silence: float = Field(default=0.5, ge=0.01, le=30)


class Logging(Section):
    """The log keeps each `every`-th tick. The built-in metrics see them all."""

    every: int = Field(default=1, ge=1, le=MAX_TICKS)


class Settings(Section):
    """Everything that decides one trial."""

    description: str = ""
    label: str | None = None
    duration: float = Field(gt=0, le=1e9)
    rate: float = Field(default=1000.0, ge=1, le=100_000)
    plain: bool = False
    seed: int = Field(default=0, ge=0, lt=2**63)
    master: Master
    operator: OperatorSection | None = None
    swarm: Swarm
    scene: Scene | None = None
    network: Network = Field(default_factory=Network)
    events: list[Annotated[Push | Hold, Field(discriminator="kind")]] = Field(default_factory=list)
    safety: Safety = Field(default_factory=Safety)
    nodes: Nodes = Field(default_factory=Nodes)
    controller: Spec
    per_robot: dict[str, dict[str, Any]] = Field(default_factory=dict)
    log: Logging = Field(default_factory=Logging)
    metrics: dict[str, str] = Field(default_factory=dict)
    expect: Expect = Field(default_factory=dict)

    @property
    def ticks(self) -> int:
        return round(self.duration * self.rate)

    @property
    def path(self) -> Waypoints | MotionRecording | None:
        """The operator's own section, or its target."""
        return self.operator.target if isinstance(self.operator, OperatorSpec) else self.operator

    def master_pairs(self) -> list[tuple[int, int]]:
        """(receiver, sender) of each direction of the master's link, in which the master is 0."""
        return [(0, self.swarm.informed), (self.swarm.informed, 0)]

    def master_channels(self) -> list[Channel]:
        """Of each of `master_pairs`."""
        return [(self.master.network or Network()).channel(*pair) for pair in self.master_pairs()]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 1 <= self.ticks <= MAX_TICKS:
            raise Mistake(f"makes {self.ticks:,} ticks at this rate. Keep it from 1 to {MAX_TICKS:,}.", "duration")
        for index, event in enumerate(self.events):
            self.swarm.check_robot(event.robot, "events", index, "robot")
        for key in self.per_robot:
            if not (key.isascii() and key.isdecimal() and str(int(key)) == key):
                raise Mistake("is no robot's number. Write per_robot: {2: {damping: 5}}.", "per_robot", key)
            self.swarm.check_robot(int(key), "per_robot", key)
        for name in self.metrics:
            if not name.isidentifier():
                raise Mistake("is no name for a metric. Use letters, digits and _.", "metrics", name)
            if name in (*METRICS, *TIMING, *_BESIDE_METRICS):
                raise Mistake("is a name that results have already. Choose another.", "metrics", name)
        for name in self.expect:
            if name not in (known := {*METRICS, *TIMING, *self.metrics}):
                raise Mistake(f"is not a metric. {choices(name, known)}", "expect", name)
        pairs = self.swarm.pairs()
        if self.swarm.by_range:  # any two robots may meet
            numbers = range(1, len(self.swarm.members) + 1)
            named = [(link.receiver, link.sender) for link in self.network.links]
            pairs = [(i, j) for i, j in named if i != j and i in numbers and j in numbers]
        self.network.check_links(pairs, "Check swarm.edges.", "network")
        if self.master.network:
            mend = f"This link joins the master, which is 0, and robot {self.swarm.informed}."
            self.master.network.check_links(self.master_pairs(), mend, "master", "network")
        return self
