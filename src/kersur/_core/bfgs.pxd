cdef class SumOfSquares:
    # Returns the sum at these unknowns, and writes half its gradient.
    cdef double evaluate(self, const double *unknowns, double *slopes) except? -1 nogil
