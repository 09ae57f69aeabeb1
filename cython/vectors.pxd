"""Hands the contents of a C++ vector to NumPy."""

from cpython.bytearray cimport PyByteArray_FromStringAndSize
from libcpp.vector cimport vector


cdef inline object to_ints(vector[int] &values):
    import numpy

    return numpy.frombuffer(PyByteArray_FromStringAndSize(<char *>values.data(), 4 * values.size()), numpy.int32)
