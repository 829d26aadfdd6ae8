"""Methods, one a file. None does any I/O."""

from importlib import import_module
from typing import cast

from drao_server.history import History
from drao_server.methods.base import Steps
from drao_server.progress import Progress
from drao_server.task import Task


def start_method(task: Task, progress: Progress, history: History) -> Steps:
    """Start the task's method, importing only the solvers that it needs."""
    if task.solver.method == "auto":
        name = "quasi_newton" if task.smooth and not task.linear else "level"
        return cast(Steps, import_module(f"{__name__}.{name}").steps(task, progress, history))
    name = task.solver.method.replace("-", "_")
    return cast(Steps, import_module(f"{__name__}.{name}").steps(task, progress))
