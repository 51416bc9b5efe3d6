"""Pairs like those that people scan, with landmarks or labels as their truth.

They are read from a folder, or made from real images that packages ship: scikit-image's pictures,
matplotlib's MR slice, and nilearn's copy of the ICBM 152 template with its tissue maps.
"""

from __future__ import annotations

import functools
import gzip
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from skimage import color, data, transform

from bench.pairs import picture, smooth_noise

Array = np.ndarray
Rng = np.random.Generator
_LAYOUT = (
    "A pair is NAME.npz, or a folder NAME of .npy files, with the arrays reference and moving, "
    "and where known spacing, reference_points and moving_points, or reference_labels and "
    "moving_labels."
)


class Scans(NamedTuple):
    reference: Array
    moving: Array
    spacing: Array | float = 1.0
    reference_points: Array | None = None
    """Landmarks ``(count, ndim)``, in pixels and array-axis order."""
    moving_points: Array | None = None
    reference_labels: Array | None = None
    moving_labels: Array | None = None

    @property
    def measure(self) -> str:
        if self.reference_points is not None:
            return "error"
        return "correlation" if self.reference_labels is None else "Dice"

    def score(self, flow: Array) -> float:
        """The landmarks' mean distance times the spacing, the mean Dice, or the correlation."""
        if self.reference_points is not None:
            here = self.reference_points.T
            moves = [ndimage.map_coordinates(part, here, order=1, mode="nearest") for part in flow]
            misses = ((here + moves).T - self.moving_points) * self.spacing
            return float(np.linalg.norm(misses, axis=1).mean())
        places = np.indices(self.reference.shape) + flow
        if self.reference_labels is None:
            warped = ndimage.map_coordinates(self.moving, places, float, order=1)
            return float(np.corrcoef(warped.ravel(), self.reference.ravel())[0, 1])
        ours = self.reference_labels
        its = ndimage.map_coordinates(self.moving_labels, places, order=0)
        both = ((ours == k, its == k) for k in np.intersect1d(ours, self.moving_labels) if k)
        return float(np.mean([2 * np.sum(a & b) / (a.sum() + b.sum()) for a, b in both]))


def read(folder: Path) -> dict[str, Scans]:
    """Each NAME.npz, and each folder NAME of .npy or .npz files.

    The arrays are named like Scans's fields. Raises ValueError for what is not such a pair.
    """
    entries = (p for p in sorted(folder.iterdir()) if p.suffix == ".npz" or p.is_dir())
    pairs = {p.name.removesuffix(".npz"): _pair(p) for p in entries if not p.name.startswith(".")}
    if not pairs:
        raise ValueError(f"{folder} holds no pairs. {_LAYOUT}")
    return pairs


def _pair(path: Path) -> Scans:
    arrays: dict[str, Array] = {}
    for part in sorted(path.glob("*.np[yz]")) if path.is_dir() else [path]:
        if part.suffix == ".npy":
            arrays[part.stem] = np.load(part)
        else:
            with np.load(part) as archive:
                arrays |= {key: archive[key] for key in Scans._fields if key in archive}
    needed = ["reference", "moving"]
    for truth in ("points", "labels"):
        both = [f"reference_{truth}", f"moving_{truth}"]
        needed += both if arrays.keys() & both else []
    if lacking := [key for key in needed if key not in arrays]:
        raise ValueError(f"{path} lacks {' and '.join(lacking)}. {_LAYOUT}")
    pair = Scans(**{key: arrays[key] for key in Scans._fields if key in arrays})
    points = len(arrays.get("reference_points", ())), pair.reference.ndim
    shapes = {"reference_points": points, "moving_points": points}
    shapes |= {"reference_labels": pair.reference.shape, "moving_labels": pair.moving.shape}
    for key, shape in shapes.items():
        if key in arrays and arrays[key].shape != shape:
            raise ValueError(f"{key} in {path} must have shape {shape}, not {arrays[key].shape}.")
    return pair


def _places(shape: tuple[int, ...], rng: Rng, turn: float, bends: dict[int, float]) -> Array:
    """Pixels under a random affine map, and fields of so many knots and pixels each."""
    ndim, middle = len(shape), (np.array(shape) - 1) / 2
    skew = rng.standard_normal((ndim, ndim))
    spin = (skew - skew.T) / np.linalg.norm(skew - skew.T) * 2**0.5
    matrix = linalg.expm(turn * spin + 0.03 * rng.standard_normal((ndim, ndim)))
    shift = 0.03 * np.array(shape) * rng.standard_normal(ndim)
    places = ((np.indices(shape).T - middle) @ matrix.T + middle + shift).T
    for knots, pixels in bends.items():
        places += [pixels * smooth_noise(shape, knots, rng) for _ in shape]
    return places


def _at(image: Array, places: Array, order: int = 3) -> Array:
    return ndimage.map_coordinates(image, places, order=order, mode="nearest")


def _marked(reference: Array, moving: Array, places: Array, shown: Array, rng: Rng) -> Scans:
    """With 300 landmarks among the pixels that are `shown` and land in the moving image."""
    inside = ((places.T >= 0) & (np.array(moving.shape) - 1 >= places.T)).all(-1).T
    points = rng.choice(np.argwhere(shown & inside), 300)
    return Scans(reference, moving, 1.0, points.astype(float), places[:, *points.T].T)


def _scanned(image: Array, rng: Rng, noise: float, shading: float = 0.05) -> Array:
    """Under the shading of a coil, with the noise of a magnitude image."""
    shaded = image * np.exp(shading * smooth_noise(image.shape, 2, rng))
    real, imaginary = noise * rng.standard_normal((2, *image.shape))
    return np.hypot(shaded + real, imaginary)


@functools.cache
def _head() -> dict[str, Array]:
    """The template at 1 mm. Only T1 is measured: the others are mixed from its tissue maps."""
    from nilearn import datasets

    loaders = ("load_mni152_template", "load_mni152_gm_template", "load_mni152_wm_template")
    t1, grey, white = (getattr(datasets, name)(1).get_fdata(dtype=np.float32) for name in loaders)
    brain = ndimage.gaussian_filter((t1 > 0.1).astype(np.float32), 0.7)
    fluid = np.clip(brain - grey - white, 0, 1)
    labels = np.argmax([1 - brain, fluid, grey, white], 0).astype(np.uint8)
    t2, pd = fluid + 0.5 * grey + 0.3 * white, 0.9 * fluid + 0.85 * grey + 0.68 * white
    return {"t1": t1, "t2": t2, "pd": pd, "labels": labels}


def _reduced(name: str, step: int) -> Array:
    volume = _head()[name][18:178, 20:212, :160]
    if name == "labels":
        return volume[step // 2 :: step, step // 2 :: step, step // 2 :: step]
    return ndimage.uniform_filter(volume, step + 1 - step % 2)[(np.s_[step // 2 :: step],) * 3]


def stains(rng: Rng) -> Scans:
    """Haematoxylin and DAB, unmixed from one real section."""
    nuclei, _, brown = np.moveaxis(color.rgb2hed(data.immunohistochemistry()), -1, 0)
    places = _places(nuclei.shape, rng, 0.15, {4: 5.0})
    return _marked(_at(nuclei, places), brown, places, np.ones(nuclei.shape, bool), rng)


def sections(rng: Rng) -> Scans:
    """Neighbouring sections: one outline and like vessels, but other cells, stains and tears."""
    shape = (390, 580)
    y, x = np.ix_(*[np.linspace(-1.15, 1.15, n) for n in shape])
    outline = 1 - np.hypot(y, x) + 0.06 * smooth_noise(shape, 5, rng)
    zones, vessels, tubules = (smooth_noise(shape, knots, rng) for knots in (5, 35, 110))

    def section(tones: list[float]) -> Array:
        own = [smooth_noise(shape, knots, rng) for knots in (35, 110, 260, 12, 20)]
        tissue = np.take(tones, np.digitize(zones, [-0.5, 0.6])) + 0.03 * own[3]
        tissue += 0.08 * np.tanh(0.6 * tubules + own[1]) + 0.07 * own[2]
        holes = (vessels + 0.6 * own[0] > 1.7) | (own[4] > 2.4)
        return 0.95 - ndimage.gaussian_filter(tissue * ~holes * (outline > 0.01 * own[0]), 0.7)

    places = _places(shape, rng, 0.1, {3: 5.0, 8: 1.5})
    pair = _at(section([0.45, 0.3, 0.4]), places), section([0.2, 0.3, 0.22])
    pair = [image + 0.005 * rng.standard_normal(shape) for image in pair]
    return _marked(*pair, places, _at(outline, places, 1) > 0, rng)


def t1_pd(rng: Rng) -> Scans:
    """A slice in two contrasts, a shift apart."""
    level = rng.integers(70, 100)
    t1, pd = (_head()[name][..., level].T for name in ("t1", "pd"))
    places = (np.indices(t1.shape).T + rng.uniform(-17, 17, 2)).T
    reference = _at(t1, places)
    pair = _scanned(reference, rng, 0.025), _scanned(pd, rng, 0.025)
    return _marked(*pair, places, reference > 0.2, rng)


def t1_t2(rng: Rng) -> Scans:
    """Slices 2 mm apart in two contrasts, bent, at 128 x 128."""
    level = rng.integers(75, 100)
    t1, t2 = (
        transform.resize(_head()[name][..., level + offset].T, (128, 128))
        for name, offset in (("t1", 0), ("t2", 2))
    )
    places = _places(t1.shape, rng, 0.15, {4: 2.0, 10: 0.7})
    reference = _at(t1, places)
    pair = _scanned(reference, rng, 0.02), _scanned(t2, rng, 0.02)
    return _marked(*pair, places, reference > 0.2, rng)


def pet_ct(rng: Rng) -> Scans:
    """A drawn chest. Only the CT shows bones and the table, and only the blurred PET hot spots."""
    shape = (128, 128)
    y, x = np.indices(shape) / 64 - 1 + [0.02 * smooth_noise(shape, 6, rng) for _ in shape]

    def oval(down: float, right: float, height: float, width: float) -> Array:
        return np.hypot((y - down) / height, (x - right) / width) < 1

    body, heart = oval(0, 0, 0.55, 0.8), oval(-0.12, 0.1, 0.2, 0.22)
    lungs = (oval(0, -0.36, 0.36, 0.25) | oval(0, 0.36, 0.36, 0.25)) & ~heart
    ribs = oval(0, 0, 0.46, 0.7) & ~oval(0, 0, 0.42, 0.66) & (np.sin(14 * np.arctan2(y, x)) > 0.3)
    bones, table = ribs | oval(0.33, 0, 0.09, 0.08), abs(y - 0.72 + 0.15 * x**2) < 0.02
    ct = 0.45 * body + 0.05 * oval(0, 0, 0.48, 0.72) - 0.4 * lungs + 0.5 * bones + 0.6 * table
    uptake = 0.2 * body - 0.12 * lungs + 0.5 * (heart & ~oval(-0.12, 0.1, 0.11, 0.12))
    uptake += oval(0.1, -0.35, 0.06, 0.06) + 0.04 * body * smooth_noise(shape, 12, rng)
    places = _places(shape, rng, 0.06, {3: 1.0})
    counts = rng.poisson(25 * ndimage.gaussian_filter(np.maximum(uptake, 0) + 0.01, 2))
    reference = _at(ndimage.gaussian_filter(ct, 0.6), places) + 0.01 * rng.standard_normal(shape)
    pet = ndimage.gaussian_filter(counts.astype(float), 1.2)
    return _marked(reference, pet, places, _at(body, places, 0), rng)


def brain(rng: Rng) -> Scans:
    """The template at 2 mm, bent down to the scale of its folds, with detail of its own added."""
    t1, labels = _reduced("t1", 2), _reduced("labels", 2)
    places = _places(t1.shape, rng, 0.08, {4: 1.2, 14: 0.8, 30: 0.35})
    pair = [
        _scanned(image * (1 + 0.05 * smooth_noise(t1.shape, 50, rng)), rng, 0.015)
        for image in (_at(t1, places), t1)
    ]
    return Scans(*pair, 2.0, None, None, _at(labels, places, 0), labels)


def brain_t2(rng: Rng) -> Scans:
    """Two contrasts in voxels of 3 x 3 x 6 mm."""
    t1, t2 = (_reduced(name, 3)[..., :52].reshape(53, 64, 26, 2).mean(-1) for name in ("t1", "t2"))
    places = _places(t1.shape, rng, 0.05, {4: 0.7})
    reference = _at(t1, places)
    pair = _scanned(reference, rng, 0.02), _scanned(t2, rng, 0.02)
    return _marked(*pair, places, reference > 0.2, rng)._replace(spacing=np.array([3.0, 3, 6]))


def shaded(rng: Rng) -> Scans:
    """A real MR slice, three times as bright and strongly shaded."""
    from matplotlib import cbook

    with gzip.open(cbook.get_sample_data("s1045.ima.gz", asfileobj=False)) as file:
        image = np.frombuffer(file.read(), ">u2").reshape(256, 256) / 200
    places = _places(image.shape, rng, 0.1, {4: 3.0, 10: 1.0})
    reference = _at(image, places)
    pair = _scanned(reference, rng, 0.02), 3 * _scanned(image, rng, 0.02, 0.3)
    return _marked(*pair, places, reference > 0.15, rng)


def tiles(rng: Rng) -> Scans:
    """Two views of a photograph that share about half their area."""
    image = picture(rng.choice(["astronaut", "coffee", "chelsea"]), 300)
    places = _places((180, 180), rng, 0.1, {4: 1.5})
    start = rng.integers(45, 65, 2)
    reference, moving = _at(image, places + 10), image[start[0] :, start[1] :][:180, :180]
    pair = _scanned(reference, rng, 0.01), _scanned(moving, rng, 0.01)
    return _marked(*pair, (places.T + 10 - start).T, np.ones((180, 180), bool), rng)


def stereo(rng: Rng) -> Scans:
    """The real views of Middlebury's motorcycle, halved, with their measured disparity."""
    left, right, disparity = data.stereo_motorcycle()
    pair = [transform.downscale_local_mean(color.rgb2gray(v)[:, :740], 2) for v in (left, right)]
    disparity = disparity[::2, :740:2] / 2
    places = np.indices(disparity.shape, float)
    places[1] -= np.nan_to_num(disparity, posinf=0)
    return _marked(*pair, places, np.isfinite(disparity), rng)


KINDS: list[Callable[[Rng], Scans]] = [
    stains, sections, t1_pd, t1_t2, pet_ct, brain, brain_t2, shaded, tiles, stereo,
]  # fmt: skip


def made(seed: int) -> dict[str, Scans]:
    """One pair of each kind."""
    return {kind.__name__: kind(np.random.default_rng([seed, k])) for k, kind in enumerate(KINDS)}
