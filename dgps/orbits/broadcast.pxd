from dgps.compiled cimport ConstInts1, Floats1, Floats2, Ints1, Vector
from dgps.orbits.glonass cimport GlonassOrbit
from dgps.orbits.kepler cimport KeplerOrbit
