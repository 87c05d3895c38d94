"""The flags that several commands share."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

from .._core.notes import InputError

Switch = Annotated[bool, Parameter(negative=(), show_default=False)]
FILTER = Group("Filter", sort_key=1)


@Parameter(name="*", group=Group("Input", sort_key=2))
@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to understand the input.

    Parameters
    ----------
    axes
        A letter for each axis, such as TZCYX, in place of what the file says.
    spacing
        Voxel size in place of the file's: 0.4,0.1,0.1 in the order of the axes, or z=0.4.
    unit
        The unit of --spacing, such as um or mm. By default the file's.
    series
        Which image to read, from 0, where the input holds several.
    channel
        Read only this channel, from 0.
    """

    axes: str | None = None
    spacing: str | None = None
    unit: str | None = None
    series: int | None = None
    channel: int | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `pdefilters.io.read`."""
        spacing = None if self.spacing is None else _spacing(self.spacing)
        return dict(
            axes=self.axes,
            spacing=spacing,
            units=self.unit,
            series=self.series,
            channel=self.channel,
        )


def _spacing(text: str) -> dict[str, float] | list[float]:
    parts = text.replace(",", " ").split()
    try:
        if "=" in text:
            return {axis: float(step) for axis, step in (part.split("=") for part in parts)}
        return [float(part) for part in parts]
    except ValueError:
        raise InputError(
            f"--spacing must look like 0.4,0.1,0.1 or z=0.4, with its unit in --unit; got {text!r}"
        ) from None


@Parameter(name="*", group=Group("Output and resources", sort_key=3))
@dataclass(frozen=True, kw_only=True)
class Running:
    """How to run and what to write.

    Parameters
    ----------
    dtype
        By default float32 (a mask uint8, PNG same). Integers are rounded and clipped.
    overwrite
        Replace an existing output.
    memory
        The limit, such as 512MB; on a cluster, for each worker. By default half of what is free.
    workers
        Threads. By default all cores.
    scheduler
        The address of a dask.distributed scheduler whose workers do the work.
    quiet
        Print only notes, warnings and errors.
    """

    dtype: Literal["float32", "float64", "same", "uint8", "uint16", "int16", "int32"] | None = None
    overwrite: Switch = False
    memory: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    quiet: Switch = False

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `pdefilters.process`."""
        return {name: value for name, value in vars(self).items() if name != "quiet"}


READING, RUNNING = Reading(), Running()
