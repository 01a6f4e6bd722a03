"""The sections of an experiment file that only `hil sweep`, `hil tune`, `hil front` and `hil stress` read."""

from typing import Annotated, Any

from pydantic import Field

from ..analysis.expect import Bounds
from ..support.section import Section
from .network import Seconds

MAX_RUNS = 10_000_000


class Sweep(Section):
    """Every combination of the values in `vary`, by dotted key, each with `repeats` seeds from `seed` on."""

    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    repeats: int = Field(default=1, ge=1, le=MAX_RUNS)


class Tune(Section):
    """`budget` candidates for each trial, each on the `train` scenarios with `repeats` seeds.

    The winner has the least mean of the metric `objective`, among those that keep the limits and the links.
    """

    objective: str = "tracking_rms"
    budget: int = Field(default=60, ge=1, le=100_000)
    repeats: int = Field(default=2, ge=1, le=1000)
    train: Annotated[list[str], Field(min_length=1)] | None = None
    max_stiffness: float | None = Field(default=None, gt=0)
    max_damping: float | None = Field(default=None, gt=0)


class Task(Section):
    """Scenarios that one set of gains must serve. It is tuned on `train`, and scored on those and on `test`.

    In every run each metric in `require` must be within its bounds. `budget` replaces the front's. The trials in
    `without` do not take part.
    """

    train: list[str] = Field(min_length=1)
    test: list[str] = Field(default_factory=list)
    without: list[str] = Field(default_factory=list)
    require: dict[str, Bounds] = Field(default_factory=dict)
    budget: int | None = Field(default=None, ge=1, le=100_000)

    @property
    def scenarios(self) -> list[str]:
        return [*self.train, *self.test]


class Front(Section):
    """For each trial and task, `searches` searches of `budget` candidates. Their best are scored on `repeats` seeds."""

    budget: int = Field(default=60, ge=1, le=100_000)
    searches: int = Field(default=3, ge=3, le=100)
    repeats: int = Field(default=3, ge=1, le=1000)
    tasks: dict[str, Task] = Field(default_factory=dict)


class Stress(Section):
    """The limits of the search: the hand's speed [m/s], its reach in the swarm frame [m], and the delays [s]."""

    max_speed: float = Field(default=1.5, ge=1e-3, le=1e3)
    reach: float | None = Field(default=None, gt=0, le=1e5)
    max_delay: Seconds | None = None
    max_master_delay: Seconds | None = None
    budget: int = Field(default=300, ge=10, le=1_000_000)


class Workers(Section):
    """A run that makes no progress for `hang_timeout` [s] has failed. The default leaves time to compile."""

    hang_timeout: float = Field(default=120.0, ge=0.1, le=1e6)


class Studies(Section):
    """Each of the `scenarios` is a set of sections that is laid over every trial alike, but for its own `trials`."""

    scenarios: dict[str, dict[str, Any] | None] = Field(default_factory=dict)
    sweep: Sweep = Field(default_factory=Sweep)
    tune: Tune = Field(default_factory=Tune)
    front: Front = Field(default_factory=Front)
    stress: Stress = Field(default_factory=Stress)
    workers: Workers = Field(default_factory=Workers)
