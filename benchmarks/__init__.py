"""Speed, as ratios measured side by side in one run: python -m benchmarks [NAME ...]."""

import os

# Before numpy loads: every contestant gets one BLAS thread.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
