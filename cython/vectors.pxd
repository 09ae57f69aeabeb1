"""Hands the contents of a C++ vector to NumPy."""

from libc.string cimport memcpy
from libcpp.vector cimport vector


cdef inline object to_ints(vector[int] &values):
    import numpy

    cdef int[::1] array = numpy.empty(values.size(), numpy.int32)
    if values.size():
        memcpy(&array[0], values.data(), values.size() * sizeof(int))
    return array.base
