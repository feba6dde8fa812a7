import os

# Tests run side by side, and small matrices are slower with threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
