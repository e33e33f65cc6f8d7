"""The choices that a user has over a fix. Everything else follows from the noise model."""

from dataclasses import dataclass
from numbers import Real

from dgps.errors import ConfigError
from dgps.signals import SOLVED_SYSTEMS


@dataclass(frozen=True, kw_only=True)
class Options:
    systems: str = SOLVED_SYSTEMS
    mask_deg: float = 10.0
    smoothing: bool = True  # False: each epoch from its own code alone
    single_frequency: bool = False
    static: bool = False
    max_age_s: float = 60.0
    delay_s: float = 0.0  # hold the corrections back, to study the effect of their age
    fixing: bool = True  # False: the carrier's ambiguities stay real numbers
    integrity: bool = True  # False: use a base even if its ranges contradict its position
    antenna: str = ""  # the types of the ANTEX file, in place of those that the data state
    base_antenna: str = ""

    def __post_init__(self) -> None:
        letters = self.systems
        if not (isinstance(letters, str) and letters and set(letters) <= set(SOLVED_SYSTEMS)):
            raise ConfigError(
                "systems: expected letters from G (GPS), R (GLONASS), E (Galileo), C (BeiDou) "
                f'and J (QZSS), such as "GE"; found {letters!r}'
            )
        for name, least, most in _LIMITS:
            value = getattr(self, name)
            if not (isinstance(value, Real) and least <= float(value) <= most):
                raise ConfigError(
                    f"{name}: expected a number from {least} to {most}; found {value!r}"
                )

    @property
    def plain(self) -> bool:
        """The textbook's method, which needs no filter."""
        return self.single_frequency and not (self.smoothing or self.static)

    @property
    def oldest_s(self) -> float:
        """An age equal to the limit must not pass or fail by the tags' milliseconds."""
        return self.max_age_s + 0.05


_LIMITS = ("mask_deg", -90, 90), ("max_age_s", 0, float("inf")), ("delay_s", 0, 86_400)
