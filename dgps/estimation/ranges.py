"""What the filter is given: observed plus correction minus predicted, and the errors left."""

from dataclasses import dataclass

import cython

if not cython.compiled:
    from dgps.arrays import Record
    from dgps.compiled import Floats1, Floats2, Floats3, Ints1, Ints2, Ints3


@cython.final
@cython.cclass
@dataclass(eq=False, repr=False)
class Ranges(Record):
    """Misfits at `ecef_m`, with the rover's clock still in them. NaN below the mask."""

    satellites: Ints1  # (satellites,)
    dispersion: Floats2  # (satellites, bands)
    # (epochs,)
    time_ns: Ints1
    reason: Ints1  # why the epoch cannot be corrected, or cannot be solved at all
    generation: Ints1  # when it changes, all that the filter has learnt is void
    station_id: Ints1
    baseline_m: Floats1
    rise_m: Floats1  # above the base
    ionosphere_model: Ints1  # changes when the broadcast terms do
    own_share: Floats1  # of `ionosphere_sigma_m`, what each satellite has for itself
    sky_share: Floats1  # and what the whole sky has in common
    ecef_m: Floats2  # (epochs, 3) a first fix from raw code, within which all is linear
    axes: Floats3  # (epochs, 3, 3)
    # (epochs, satellites)
    gradient: Floats3  # (…, 3) by east, north and up
    azimuth_rad: Floats2
    elevation_rad: Floats2
    mapping: Floats2
    obliquity: Floats2
    cn0_dbhz: Floats2
    source: Ints2
    correction_m: Floats2  # of the first band
    applied_m: Floats2  # that less the base's modelled atmosphere, as it is in `code_m`
    correction_ns: Ints2
    age_s: Floats2
    base_clock_m: Floats2
    udre_m: Floats2
    orbit_sigma_m: Floats2
    orbit_memory_s: Floats2
    orbit_steps_m: Floats2  # the sum of the steps that new ephemerides have made in the misfit
    ionosphere_sigma_m: Floats2  # slant, on L1, of a receiver alone
    range_rate_m_per_s: Floats2
    # (epochs, satellites, bands)
    code_m: Floats3
    phase_m: Floats3
    bias_m2: Floats3  # of the code, from the signals' delays in the satellite
    wavelength_m: Floats3
    weakness_db: Floats3
    base_weakness_db: Floats3
    arc: Ints3  # holds while both receivers claim their lock
    signals: Ints3  # names the pair of signals; 0 if the ambiguity is no whole number

    def __getitem__(self, epochs: slice) -> "Ranges":
        satellites, dispersion, *by_epoch = self.arrays().values()
        return Ranges(satellites, dispersion, *[each[epochs] for each in by_epoch])
