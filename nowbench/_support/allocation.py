"""Settings for the processes that nowbench owns: the command and its workers."""

import ctypes
import gc
import platform


def allocate_cheaply() -> None:
    # Imports and figures make many objects, and little garbage that needs the collector.
    gc.set_threshold(50_000)
    # Each fit needs the same arrays again, and fresh pages from the kernel cost a tenth of it.
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 128 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
