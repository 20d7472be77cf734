"""glibc's allocator, set for work that allocates and frees the same few megabytes over and over.

By default it gives large blocks back to the kernel, and has them faulted in anew for the next batch. Only
spcmon's own processes change that: a program that imports the package keeps its settings.
"""

import ctypes
import platform

_MALLOC_OPTIONS = {
    -3: 32 * 2**20,  # M_MMAP_THRESHOLD: smaller blocks come from the heap
    -1: 128 * 2**20,  # M_TRIM_THRESHOLD: the heap keeps so much free memory for reuse
    -8: 1,  # M_ARENA_MAX: all threads use that heap, as a thread's own is unmapped whenever it is empty
}


def reuse_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        for parameter, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(parameter, value)
