"""What the benchmarks run on, and how much of it they may use. Importing this loads no numerical library."""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

CAN_PIN = hasattr(os, "sched_setaffinity")
_AVAILABLE = sorted(os.sched_getaffinity(0) if CAN_PIN else range(os.cpu_count() or 1))
CORES = len(_AVAILABLE)

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_PACKAGES = ("rfsim", "numpy", "scipy", "scikit-rf", "jax", "sax", "klujax")


def limit_threads(count: int) -> None:
    """Hold this process and its children to `count` cores. XLA heeds no thread limit, only the affinity."""
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(count)), JAX_PLATFORMS="cpu")
    # XLA warns of its own slow compilation, which is reported as set-up time instead.
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    if CAN_PIN:
        os.sched_setaffinity(0, _AVAILABLE[:count])


@contextmanager
def all_cores() -> Iterator[None]:
    """Lift the affinity, for work that starts several processes."""
    if not CAN_PIN:
        yield
        return
    held = os.sched_getaffinity(0)
    os.sched_setaffinity(0, _AVAILABLE)
    try:
        yield
    finally:
        os.sched_setaffinity(0, held)


def unlimited_environment() -> dict[str, str]:
    """The environment without limits on threads, as a user's command has it."""
    return {name: value for name, value in os.environ.items() if name not in _THREAD_LIMITS}


def description(threads: int) -> list[str]:
    import scipy.linalg  # noqa: F401  (loads the BLAS libraries, for threadpoolctl to find)
    from threadpoolctl import threadpool_info

    pools = sorted({f"{p['internal_api']} {p['version']} on {p['num_threads']}" for p in threadpool_info()})
    held = "enforced by CPU affinity" if CAN_PIN else "NOT enforced on JAX: this system has no CPU affinity"
    return [
        f"Hardware: {_processor()}, {CORES} cores, {_memory()}, {platform.system()}",
        f"Versions: Python {platform.python_version()}, {', '.join(map(_version, _PACKAGES))}",
        f"Threads:  {threads}, {held} ({', '.join(pools)})",
    ]


def _memory() -> str:
    if not hasattr(os, "sysconf"):
        return "memory not known"
    return f"{os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') / 2**30:.0f} GiB"


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"
