"""The vectorial kernel orthogonal greedy algorithm.

``trainer`` reads the call, and ``problem`` lays out the samples. ``selection`` is one exact run.
``working_set`` repeats that on the rows which ``candidates`` finds, and ``refit`` then fits all.
``report`` is the user's info.
"""
