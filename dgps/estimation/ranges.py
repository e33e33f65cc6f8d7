"""What the filter is given: observed plus correction minus predicted, and the errors left."""

from typing import NamedTuple

from dgps.arrays import Floats, Ints


class Ranges(NamedTuple):
    """Misfits at `ecef_m`, with the rover's clock still in them. NaN below the mask."""

    satellites: Ints  # (satellites,)
    dispersion: Floats  # (satellites, bands)
    # (epochs,)
    time_ns: Ints
    reason: Ints  # why the epoch cannot be corrected, or cannot be solved at all
    generation: Ints  # when it changes, all that the filter has learnt is void
    station_id: Ints
    baseline_m: Floats
    ionosphere_model: Ints  # changes when the broadcast terms do
    own_share: Floats  # of `ionosphere_sigma_m`, what each satellite has for itself
    sky_share: Floats  # and what the whole sky has in common
    ecef_m: Floats  # (epochs, 3) a first fix from raw code, within which all is linear
    axes: Floats  # (epochs, 3, 3)
    # (epochs, satellites)
    gradient: Floats  # (…, 3) by east, north and up
    azimuth_rad: Floats
    elevation_rad: Floats
    mapping: Floats
    obliquity: Floats
    cn0_dbhz: Floats
    source: Ints
    correction_m: Floats  # of the first band
    applied_m: Floats  # that less the base's modelled atmosphere, as it is in `code_m`
    correction_ns: Ints
    age_s: Floats
    base_clock_m: Floats
    udre_m: Floats
    orbit_sigma_m: Floats
    orbit_memory_s: Floats
    orbit_steps_m: Floats  # the sum of the steps that new ephemerides have made in the misfit
    ionosphere_sigma_m: Floats  # slant, on L1, of a receiver alone
    range_rate_m_per_s: Floats
    # (epochs, satellites, bands)
    code_m: Floats
    phase_m: Floats
    bias_m2: Floats  # of the code, from the signals' delays in the satellite
    wavelength_m: Floats
    weakness_db: Floats
    base_weakness_db: Floats
    arc: Ints  # holds while both receivers claim their lock
    signals: Ints  # names the pair of signals; 0 if the ambiguity is no whole number
