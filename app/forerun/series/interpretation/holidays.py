"""Public holidays, from the `holidays` package."""

import re
import warnings
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from forerun.base.errors import quote
from forerun.base.fields import Text

if TYPE_CHECKING:
    from holidays import HolidayBase

Dates = NDArray[np.datetime64]
_CODE = re.compile(r"([A-Za-z]{2,3})(?:-(.+))?")
_HOW = "use an ISO 3166 code of a country or a region, such as DE, DE-BY or US-CA"


def _calendar(code: str, year: int | None = None) -> "HolidayBase":
    """Raises `ValueError` for an unknown code."""
    # Imported here, so that only those who use holidays wait for it.
    from holidays import country_holidays

    if not (match := _CODE.fullmatch(code)):
        raise ValueError(_HOW)
    country, region = match[1].upper(), match[2]
    try:
        regions = {name.upper(): name for name in country_holidays(country).subdivisions}
    except NotImplementedError:
        raise ValueError(f"no holidays are known for {quote(country)}; {_HOW}") from None
    if region and region.upper() not in regions:
        known = ", ".join(regions.values()) or "none"
        raise ValueError(f"{country} has no region {quote(region)}; it has {known}")
    # The package warns of years that it knows only in part. What it knows is still of use.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return country_holidays(country, region and regions[region.upper()], year)


def _known(code: str) -> str:
    _calendar(code)
    return code


HolidayCode = Annotated[Text, AfterValidator(_known)]


@lru_cache(maxsize=2_048)
def _in_year(code: str, year: int) -> Dates:
    return np.array(sorted(_calendar(code, year)), "datetime64[D]")


def holidays_during(code: str, local_times: Dates) -> Dates:
    """The dates of the holidays in every year that the sorted times touch."""
    first, last = (local_times[[0, -1]].astype("datetime64[Y]").astype(np.int64) + 1970).tolist()
    return np.concatenate([_in_year(code, year) for year in range(first, last + 1)])
