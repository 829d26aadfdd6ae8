"""How many cores this process may really use."""

import math
import os
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """The cores of the process's affinity, or fewer where a container limits its CPU time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *_quotas(root)]))


def _quotas(root: Path) -> list[int]:
    """The limits of the process's control group and of those above it, in versions 1 and 2."""
    mount = root / "sys/fs/cgroup"
    groups = {Path()}
    for line in _text(root / "proc/self/cgroup").splitlines():
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups |= {group, *group.parents}
    quotas = []
    for group in groups:
        old = mount / "cpu" / group
        for text in (
            _text(mount / group / "cpu.max"),
            f"{_text(old / 'cpu.cfs_quota_us')} {_text(old / 'cpu.cfs_period_us')}",
        ):
            match text.split():
                case [quota, period] if quota.isdigit() and period.isdigit():
                    quotas.append(math.ceil(int(quota) / int(period)))
    return quotas


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
