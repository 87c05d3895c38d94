"""The public function that assesses a recipe on an image."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import metrics
from .._catalogue import filters
from .._core import checks
from .._core.layout import as_array
from .._core.notes import InputError, InputTypeError
from .._core.prepare import Subject
from .._core.types import AnyArray, Array, Progress
from .._filters.keep_size import CoarsePart
from .._noise.estimate import estimate
from .._noise.model import NoiseModel
from .._runs.optics import optics_of
from .._runs.recipe import Recipe
from ..io import Image
from . import errors, planting
from .findings import ENOUGH, Advice, Findings
from .report import Report
from .trial import Trial

#: About this many runs of a step make up the work, for reporting progress.
_RUNS = 13
#: The `keep_size` that is tried, as a share of the objects' width. It promises 80% at the full
#: width, and the loss falls in proportion, so this gives 90%.
_KEEP_SHARE = 0.4
#: If that would give back more than this share of the noise, the full width is tried instead.
_TOO_MUCH_NOISE = 0.5


def assess(
    image: AnyArray | Image,
    recipe: Recipe,
    *,
    clean: AnyArray | None = None,
    repeat: AnyArray | None = None,
    channel_axis: int | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Show what a denoising recipe does to your own image, by planting known objects in it.

    Parameters
    ----------
    image : array or pdefilters.io.Image
        The raw image, 2D or 3D. A busy part of about 600,000 voxels is used. An `Image` brings its
        axes and its unit of length.
    recipe : Recipe
        Such as ``Recipe.of(denoise)``, or ``Recipe.load`` of an earlier output.
    clean, repeat : array, optional
        The same scene with much less noise, or with as much but its own. With either, or along an
        axis that is not among `axes`, such as time, the report has the true error.
    channel_axis, axes, spacing, workers, progress : optional
        As in the filters.

    Returns
    -------
    report
        It prints as a summary, and ``save(path)`` writes one HTML page. Its `channels` hold the
        figures.

    Examples
    --------
    >>> import numpy as np, pdefilters as pf
    >>> image = np.random.default_rng(0).normal(100, 10, (200, 200))
    >>> found = pf.assess(image, pf.Recipe.of(pf.denoise)).channels[0]
    >>> bool(found.kept[0, 0] < 0.5 < found.kept[-1, -1])  # faint spots go, and clear disks stay
    True
    """
    if not isinstance(recipe, Recipe):
        raise InputTypeError(
            f"recipe must be a Recipe, such as Recipe.of(denoise); got {type(recipe).__name__}"
        )
    keywords: dict[str, Any] = dict(channel_axis=channel_axis, axes=axes, spacing=spacing)
    described = image if isinstance(image, Image) else None
    if described:
        overrides = {name: value for name, value in keywords.items() if value is not None}
        keywords = described.keywords | overrides | dict(alpha=described.has_alpha)
        keywords |= dict(letters=described.axes, optics=optics_of(described))
    array = described.data if described else image
    subject = Subject.of(array, workers, preserve_range=recipe.preserve_range, **keywords)
    unit = described.unit if described and spacing is None else None
    voxel = (min(keywords["spacing"]), unit) if unit else None
    names = described.channel_names if described else ()
    title = described.files[0].name if described and described.files else "the image"
    return assessed(
        subject, recipe, dict(clean=clean, repeat=repeat), voxel, title, names, progress
    )


def assessed(
    subject: Subject,
    recipe: Recipe,
    partners: Mapping[str, AnyArray | None],
    voxel: tuple[float, str] | None,
    title: str,
    channel_names: Sequence[str],
    progress: Progress | None,
) -> Report:
    """Do the work of `assess`, for a caller that already has a subject.

    Parameters
    ----------
    subject : Subject
        The raw image.
    recipe : Recipe
        What to assess.
    partners : mapping of str to array or None
        At most one array of the image's shape, under "clean" or "repeat".
    voxel : (float, str) or None
        The finest voxel size and its unit, if they are known.
    title : str
        What the report calls the image.
    channel_names : sequence of str
        Any names of the channels.
    progress : callable or None
        As in the filters.

    Returns
    -------
    Report
    """
    arrays = {name: as_array(value, name) for name, value in partners.items() if value is not None}
    _check(subject, recipe, arrays)
    runs, total = itertools.count(), _RUNS * len(recipe.steps)
    report: Callable[[int, int], object] = progress or (lambda done, total: None)
    notes: list[str] = []
    with checks.overheard_by(notes.append):
        recipe._check(subject, checks.warn)
        trial = Trial(subject, recipe, lambda: report(min(next(runs), total - 1), total))
        true_errors = _true_errors(trial, arrays)
    models = [estimate(sample) for sample in subject.seen_by(recipe.steps[0]).samples]
    sigmas = [model.sigma for model in models]
    if not all(sigmas):
        where = f"channel {sigmas.index(0)}" if len(sigmas) > 1 else "this image"
        raise InputError(f"{where} has no measurable noise, so there is nothing to assess")
    kept = np.stack([planting.contrast_kept(trial, sigmas, w) for w in planting.WIDTHS], 1)
    is_joined = trial.layout.joint_axis is not None and not trial.layout.joins_channels
    events = planting.events_kept(trial, sigmas).tolist() if is_joined else None
    empty, advice = errors.empty_fields(trial, models), _advice(trial, models, kept)

    def findings(channel: int) -> Findings:
        before, after = (trial.frames(a, channel) for a in (trial.image, trial.result))
        fits = np.isfinite(kept[channel]).all(1)
        flash, step = events[channel] if events else (None, None)
        total_before = np.nansum(abs(before), dtype=float) or 1
        return Findings(
            noise=sigmas[channel],
            widths=np.array(planting.WIDTHS)[fits],
            kept=kept[channel, fits],
            flash=flash,
            step=step,
            false_spots=empty[channel].false_spots,
            noise_left=empty[channel].noise_left,
            structure=metrics.residual_structure(before, after, axes=(1, 2, 3)),
            total_change=float(np.nansum(after - before, dtype=float) / total_before),
            errors=true_errors[channel] if true_errors else None,
            _advice=advice[channel],
            _voxel=voxel or (1.0, "voxels"),
            _pictures=(_middle_slice(before), _middle_slice(after)),
        )

    count = len(sigmas)
    numbered = [f"Channel {c}" if count > 1 else "" for c in range(count)]
    names = [
        f"{number}: {name}" if number and name else number
        for number, name in itertools.zip_longest(numbered, channel_names[:count])
    ]
    sides = " x ".join(map(str, trial.image.shape))
    notes.append(f"Measured on a part of {sides} voxels.")
    channels = list(map(findings, range(count)))
    report(total, total)
    return Report(
        channels,
        trial.recipe,
        f"What the filter does to {title}",
        names,
        list(dict.fromkeys(notes)),
    )


def _check(subject: Subject, recipe: Recipe, partners: Mapping[str, AnyArray]) -> None:
    if len(partners) > 1:
        raise InputError("give only one of clean and repeat")
    for name, partner in partners.items():
        if partner.shape != subject.layout.shape:
            shapes = f"{subject.layout.shape}; got {partner.shape}"
            raise InputError(f"{name} must have the image's shape, {shapes}")
    for step in recipe.steps:
        if filters()[step.filter].kind == "mask":
            raise InputError(f"assess is for recipes that denoise, and {step.filter} makes a mask")
    if subject.layout.grid.ndim < 2:
        raise InputError(f"assess needs a 2D or 3D image; got one of shape {subject.layout.shape}")


def _true_errors(trial: Trial, partners: Mapping[str, AnyArray]) -> list[errors.Errors] | None:
    for name, partner in partners.items():
        words = "the clean image" if name == "clean" else "the repeat"
        return errors.against_partner(trial, trial.read(partner), words, name == "clean")
    if trial.layout.series_axis is None:
        return None
    try:
        return errors.against_next_frame(trial)
    except InputError as error:  # nobody said that they are repeats
        checks.tell(f"There is no true error, as {error}.")
        return None


def _advice(trial: Trial, models: Sequence[NoiseModel], kept: Array) -> list[Advice | None]:
    """Try a `keep_size` for the widest objects that some channel loses."""
    sizes = [p["keep_size"] for s in trial.recipe.steps for p in s.parameters if "keep_size" in p]
    loses = (kept < ENOUGH).any((0, 2))
    if not sizes or not loses.any():
        return [None] * len(models)
    index = int(np.flatnonzero(loses)[-1])
    width = planting.WIDTHS[index]
    before = kept[:, index].min(1)
    size = round(_KEEP_SHARE * width, 1)
    if CoarsePart(size, trial.layout.grid).noise_passed > _TOO_MUCH_NOISE:
        size = width
    sigmas = [model.sigma for model in models]
    after = planting.contrast_kept(trial, sigmas, width, keep_size=size).min(1)
    empty = errors.empty_fields(trial, models, keep_size=size)
    return [
        Advice(size, width, float(share), field.noise_left) if helps else None
        for share, field, helps in zip(after, empty, after > before, strict=True)
    ]


def _middle_slice(frames: Array) -> Array:
    block = frames[len(frames) // 2]
    across = int(np.argmin(block.shape))
    return np.asarray(block.take(block.shape[across] // 2, across))
