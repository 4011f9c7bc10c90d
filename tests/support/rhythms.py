"""Made-up sinus rhythms, to plant other rhythms in."""

import numpy as np

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.night import Beats, Night


def sinus_intervals(size, rng):
    beat = np.arange(size)
    return 980 + 40 * np.sin(beat / 37) + 20 * np.sin(beat * 1.5) + rng.normal(0, 8, size)


def night_of(rr, spikes="sinus", **of_beats):
    beats = Beats(np.cumsum(rr) / 1000, "given", **of_beats)
    return night_values("night", Night(beats), {}, NightCleaning(spikes=spikes))
