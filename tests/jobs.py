"""Settling a call without running it, for tests and benchmarks."""

from pdefilters._catalogue import find_filter
from pdefilters._core.operation import Operation
from pdefilters._core.prepare import Subject, prepare


def job_of(name, image, arguments, **layout):
    operation = Operation(find_filter(name).name, arguments, joint_axis=layout.get("joint_axis"))
    return prepare(Subject.of(image, **layout), operation)
