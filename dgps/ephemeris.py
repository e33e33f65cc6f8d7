"""What the navigation messages say, in SI units, radians and GPS time."""

from dataclasses import dataclass, field
from typing import Literal

Vector = tuple[float, float, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class KeplerEphemeris:
    """One issue of a GPS, QZSS, Galileo, BeiDou or NavIC orbit and clock (IS-GPS-200, 20-III).

    BeiDou's `toe_ns` and `toc_ns` are GPS time too: 14 s more than broadcast.
    """

    satellite: int
    message: Literal["LNAV", "INAV", "FNAV", "D1", "D2"]
    iod: int  # IODE, IODnav or AODE
    iodc: int  # IODC or AODC; Galileo repeats IODnav
    toe_ns: int
    toc_ns: int
    sqrt_a_sqrt_m: float
    eccentricity: float
    m0_rad: float
    delta_n_rad_per_s: float
    omega0_rad: float
    omega_dot_rad_per_s: float
    i0_rad: float
    i_dot_rad_per_s: float
    perigee_rad: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    af0_s: float
    af1_s_per_s: float
    af2_s_per_s2: float
    tgd_s: float  # TGD; Galileo BGD(E1, E5a); BeiDou TGD1
    tgd2_s: float = 0.0  # Galileo BGD(E1, E5b); BeiDou TGD2
    health: int  # the bits as RINEX packs them; 0 is healthy
    accuracy_m: float  # URA or SISA; negative when Galileo has no prediction
    fit_interval_h: float = 0.0  # 0 when not stated
    l2_codes: int = 0
    l2p_flag: int = 0
    transmit_ns: int | None = field(default=None, compare=False)  # first heard, if known

    @property
    def is_beidou_geostationary(self) -> bool:
        return self.message in ("D1", "D2") and beidou_message(self.i0_rad) == "D2"


def beidou_message(i0_rad: float) -> Literal["D1", "D2"]:
    """Geostationary satellites send D2, and the others are inclined by 55°. PRNs are reassigned."""
    return "D2" if abs(i0_rad) < 0.5 else "D1"


@dataclass(frozen=True, slots=True, kw_only=True)
class GlonassEphemeris:
    """A state vector in PZ-90 (GLONASS ICD 5.1, table 4.5)."""

    satellite: int
    channel: int
    iod: int  # tb: quarter hours of the Moscow day
    toe_ns: int
    position_m: Vector
    velocity_m_per_s: Vector
    acceleration_m_per_s2: Vector
    af0_s: float  # −τn
    af1_s_per_s: float  # γn
    delta_tau_s: float = 0.0  # Δτn: the delay of L2 behind L1
    health: int
    age_days: int = 0
    transmit_ns: int | None = field(default=None, compare=False)


Ephemeris = KeplerEphemeris | GlonassEphemeris


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """The GPS broadcast ionosphere, in seconds and semicircles (IS-GPS-200, 20.3.3.5.1.7)."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class UtcOffset:
    """GPS time − UTC = leap_s + a0 + a1·(t − reference) (IS-GPS-200, 20.3.3.5.2.4)."""

    leap_s: int | None = None
    a0_s: float = 0.0
    a1_s_per_s: float = 0.0
    reference_ns: int | None = None  # None when only the leap seconds are known
