from dgps.compiled cimport (
    ConstFloats1, ConstInts1, ConstInts2, Floats2, Floats3, Floats4, Ints3, Vector
)
from dgps.orbits.glonass cimport GlonassOrbit
from dgps.orbits.kepler cimport KeplerOrbit
