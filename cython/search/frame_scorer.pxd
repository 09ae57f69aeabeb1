"""How the search asks an acoustic model for log-likelihoods. A capsule carries this from one module to another."""

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New

cdef enum:
    MAX_WINDOW = 32  # a power of two


cdef struct FrameScorer:
    int num_frames, num_pdfs
    # A pdf that is active at one frame is likely to be so at the next, so each call scores it for this many.
    int window
    # Returns the log-likelihoods of a pdf from a frame on. They last until the next call.
    const float *(*score)(void *model, int frame, int pdf) noexcept nogil
    void *model


cdef inline object to_capsule(FrameScorer *scorer):
    return PyCapsule_New(scorer, "FrameScorer", NULL)


cdef inline FrameScorer *from_capsule(object capsule) except NULL:
    return <FrameScorer *>PyCapsule_GetPointer(capsule, "FrameScorer")
