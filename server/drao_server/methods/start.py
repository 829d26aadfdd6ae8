"""Where `auto` begins."""

from drao_common.arrays import Vector
from drao_server.feasible import nearest_feasible
from drao_server.frame import Frame
from drao_server.progress import Progress
from drao_server.task import Task


def first_point(task: Task, progress: Progress) -> Vector:
    """The best point so far, or else the point of X nearest to the guess."""
    if progress.point is not None:
        return progress.point
    frame = Frame(task)
    return frame.leave(nearest_feasible(frame.domain, frame.enter(task.guess)))
