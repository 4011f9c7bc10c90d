"""The frequency bands of spectral measures."""

from typing import Self

from pydantic import model_validator

from hypnobeat.hrv.spectrum import RESAMPLING_HZ, STANDARD_BANDS_HZ, BandsHz
from hypnobeat.settings import Settings


class Bands(Settings):
    """Each band's lower and upper edge in Hz. The defaults are the Task Force's (1996), for adults."""

    vlf: tuple[float, float] = STANDARD_BANDS_HZ[0]
    lf: tuple[float, float] = STANDARD_BANDS_HZ[1]
    hf: tuple[float, float] = STANDARD_BANDS_HZ[2]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for name, (low, high) in self:
            if not 0 < low < high <= RESAMPLING_HZ / 2:
                raise ValueError(
                    f"{name} is {low:g} to {high:g} Hz. Give its lower edge and then its upper one, "
                    f"above 0 and up to {RESAMPLING_HZ / 2:g} Hz"
                )
        if self.vlf[1] > self.lf[0] or self.lf[1] > self.hf[0]:
            raise ValueError(f"the bands overlap or are out of order ({self}). Move the neighbouring band's edge too")
        return self

    @property
    def hz(self) -> BandsHz:
        return self.vlf, self.lf, self.hf

    def __str__(self) -> str:
        return ", ".join(f"{name.upper()} {low:g}-{high:g}" for name, (low, high) in self) + " Hz"


STANDARD_BANDS = Bands()
