"""How a stager is trained, and the parts of it that an ablation can take away."""

from dataclasses import dataclass

from pydantic import Field

from hypnobeat.settings import SeededSettings


class StagerSettings(SeededSettings):
    networks: int = Field(5, ge=2, le=20)
    """Networks that are averaged. Each leaves out other training subjects, on whom it is calibrated."""
    steps: int = Field(600, ge=10)
    """Training steps of a network on 25,000 epochs. They go with the root of the number of epochs."""
    trees: int = Field(0, ge=0)
    """Rounds of XGBoost that correct the networks. They learn from at most 120 nights. They did not help us."""


@dataclass(frozen=True)
class Recipe:
    without: str = ""
    """A group of `inputs.GROUPS`."""
    memory: bool = True
    networks: bool = True
    trees: bool = True
    kappa_rule: bool = True
    imitations: bool = True
