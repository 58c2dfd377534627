# Lets the Cython modules cimport each other.
