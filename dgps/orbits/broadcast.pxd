from dgps.compiled cimport ConstFloats1, ConstInts1, Floats1, Floats2, Ints1, Vector
from dgps.orbits.glonass cimport GlonassOrbit
from dgps.orbits.kepler cimport KeplerOrbit
