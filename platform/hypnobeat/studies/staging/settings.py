"""The study's settings and its ablations."""

from typing import Self

from pydantic import Field, model_validator

from hypnobeat.models.staging.settings import Recipe, StagerSettings


class StagingSettings(StagerSettings):
    folds: int = Field(8, ge=2)
    """Folds of subjects in the cross-validation. Beyond 150 subjects, a fixed fifth is held out instead."""
    max_training_epochs: int | None = Field(None, ge=1000)
    """Learn from a sample of subjects with about this many staged epochs, to save time. By default all are used."""
    adapt: bool | None = None
    """Start from the built-in stager. The default does, unless that knows these nights or the design is changed."""
    learning_curve: bool = False
    """Also train on an eighth, a quarter and half of the subjects, to show whether more would help."""
    robustness_nights: int = Field(40, ge=0)
    """At most this many held-out nights are staged again from coarser, jittered, missed and false beats."""
    ablations: bool = False
    """Also cross-validate without each part of the stager, as child runs. It takes about ten times as long."""

    @model_validator(mode="after")
    def _adapts_the_whole_stager(self) -> Self:
        if self.adapt and (self.ablations or self.trees):
            raise ValueError("adapt keeps the built-in stager's parts, so it cannot go with ablations or trees")
        return self


ABLATIONS = {
    "without breathing": Recipe(without="breathing"),
    "without surges": Recipe(without="surges"),
    "without wave shapes and apnea cycles": Recipe(without="shape"),
    "without values relative to the night": Recipe(without="relative"),
    "without absolute values": Recipe(without="absolute"),
    "without the time of night": Recipe(without="clock"),
    "without the networks' memory": Recipe(memory=False),
    "without the trees": Recipe(trees=False),
    "with trees in place of the networks": Recipe(networks=False),
    "without the rule for kappa": Recipe(kappa_rule=False),
    "without imitated hearts and devices": Recipe(imitations=False),
}
