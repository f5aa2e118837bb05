"""The environment that gives numpy one thread. It imports nothing, as it must act before numpy loads."""

# Our matrices are small, and one thread rounds the same way in a run and in its replay.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
