"""Setting the process up for a loop that allocates and frees the same few megabytes for ever."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's malloc.h
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def tune_memory() -> None:
    gc.freeze()  # the modules stay for good, so the collector need not walk them again
    if _GLIBC:
        # By default each batch's arrays go back to the kernel and are faulted in anew, which takes a fifth
        # of the time. And with one arena, what any thread frees is there for the next.
        mallopt = _GLIBC.mallopt
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TRIM_THRESHOLD, 256 * 2**20)
        mallopt(_ARENA_MAX, 1)


def release_free_memory() -> None:
    """Give the kernel the free pages inside the heap. By itself, glibc returns only those at its end.

    Large buffers land in other places each time, so in the end every page of the heap would be resident.
    """
    if _GLIBC:
        _GLIBC.malloc_trim(ctypes.c_size_t(0))
