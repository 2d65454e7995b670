"""The phantom in space. Positions are (n, 3), in voxels from voxel N//2, and need not be whole."""

import numpy as np

from recon.simulation.protocol import Protocol

FINE = 3  # not 2: a fat model on a grid twice as fine must not find its own grid here

# mM in the three compartments: Alves et al. (2024), supplementary table of concentrations.
CONCENTRATIONS = {
    "Ala": (0.64, 0.67, 0.84),
    "Asc": (2.49, 2.04, 2.69),
    "Asp": (1.74, 1.6, 1.2),
    "Cr": (4.26, 4.03, 5.95),
    "PCr": (4.99, 4.46, 6.67),
    "GABA": (1.28, 1.44, 1.14),
    "Gln": (3.22, 4.79, 3.94),
    "Glu": (10.05, 9.68, 10.44),
    "GSH": (0.89, 1.06, 0.62),
    "Ins": (7.8, 5.19, 6.95),
    "Lac": (1.33, 1.44, 1.3),
    "NAA": (9.52, 8.1, 9.28),
    "Tau": (6.93, 9.74, 5.5),
    "Glc": (1.0, 1.1, 1.26),
    "NAAG": (0.8, 0.74, 1.03),
    "PE": (2.49, 3.42, 1.41),
    "GPC": (0.5, 0.53, 0.45),
    "PCho": (0.41, 0.83, 0.53),
    "MM": (0.7, 1.9, 1.82),
}
_LESION = {"NAA": 0.4, "NAAG": 0.4, "GPC": 2.5, "PCho": 2.5, "Lac": 5.0}


class Anatomy:
    """Brain, scalp, fields and coils as functions of position."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.shape = np.array(protocol.shape)
        self.names = [name for name in CONCENTRATIONS if name != "MM" or protocol.macromolecules]
        # Along z the brain reaches past the slab, as it does past a real one.
        self.radii = self.shape * [protocol.brain_size / 2, protocol.brain_size / 2, 0.75]
        voxels = self.positions(fine=False)
        self.mask = self.in_brain(voxels).reshape(protocol.shape)
        self.voxels = voxels[self.mask.ravel()]

    def steps(self, fine: bool) -> np.ndarray:
        """Points per voxel along each axis, (3,)."""
        return np.where(fine & (self.shape > 1), FINE, 1)

    def axes(self, fine: bool) -> list[np.ndarray]:
        """The coordinates of the grid, or of the finer grid, along each axis."""
        pairs = zip(self.shape, self.steps(fine), strict=True)
        return [(np.arange(size * step) - step // 2) / step - size // 2 for size, step in pairs]

    def positions(self, fine: bool) -> np.ndarray:
        """All points of that grid in C order, (n, 3)."""
        return np.stack(np.meshgrid(*self.axes(fine), indexing="ij"), axis=-1).reshape(-1, 3)

    def in_brain(self, positions: np.ndarray) -> np.ndarray:
        """(n,) bool."""
        return self._height(positions) <= 1e-9

    def in_scalp(self, positions: np.ndarray) -> np.ndarray:
        """(n,) bool. The gap counts from the outer face of the brain's last voxel."""
        depth = self._height(positions) - 0.5 - self.protocol.scalp_gap
        return (depth > 0) & (depth <= max(1.0, 0.03 * self.shape[:2].min()))

    def _height(self, positions: np.ndarray) -> np.ndarray:
        """Voxels above the brain's surface, where the brain is narrowest."""
        return (np.linalg.norm(positions / self.radii, axis=1) - 1) * self.radii[:2].min()

    def in_lesion(self, positions: np.ndarray) -> np.ndarray:
        """(n,) bool. The lesion lies off both axes, so that a flip or a transposition shows."""
        size = self.protocol.lesion_size
        corner = np.round(self.radii * [0.4, -0.3, 0]) - size // 2 - 0.5
        return np.all((positions > corner) & (positions < corner + size), axis=1) & self.in_brain(positions)

    def compartments(self, positions: np.ndarray) -> np.ndarray:
        """1, 2 or 3, (n,): two deep regions side by side, under a cortex."""
        x, y, z = (positions / self.radii).T
        return np.where(x**2 + (y + 0.45) ** 2 + z**2 > 1.05**2, 3, np.where(x + 0.2 * y < -0.05, 1, 2))

    def concentrations(self, positions: np.ndarray) -> np.ndarray:
        """mM of each of `names`, (n, n_names); zero outside the brain."""
        compartment, lesion = self.compartments(positions) - 1, self.in_lesion(positions)
        columns = [
            np.array(CONCENTRATIONS[name])[compartment]
            * np.maximum(1 + self.protocol.variation * self.smooth(name, positions), 0.1)
            * np.where(lesion, _LESION.get(name, 1.0), 1.0)
            for name in self.names
        ]
        return np.stack(columns, axis=1) * self.in_brain(positions)[:, None]

    def b0(self, positions: np.ndarray) -> np.ndarray:
        """Hz, positive towards higher ppm, (n,)."""
        return self._spanning("b0", positions, *self.protocol.b0_range)

    def linewidth(self, positions: np.ndarray) -> np.ndarray:
        """Hz, (n,). In steps of 0.1 Hz, so that scoring needs only a few sets of line shapes."""
        spread = self.protocol.linewidth * self.protocol.linewidth_spread
        return self.protocol.linewidth + np.round(self._spanning("linewidth", positions, -spread, spread), 1)

    def shading(self, positions: np.ndarray) -> np.ndarray:
        """The coils' root sum of squares, (n,)."""
        return 2.0 ** (positions[:, 1] / self.radii[1] * self.protocol.surface_coil)

    def coils(self, positions: np.ndarray) -> np.ndarray:
        """Sensitivities of loops round the head, in two rows for a volume, (n_coils, n) complex64."""
        n_coils = self.protocol.coils
        maps = np.empty((n_coils, len(positions)), np.complex64)
        for coil in range(n_coils):
            angle = 2 * np.pi * coil / n_coils + 0.3
            centre = [0.65 * np.cos(angle), 0.65 * np.sin(angle), 0.3 * (-1) ** coil * (self.shape[2] > 1)]
            distance = np.linalg.norm(positions / self.shape - centre, axis=1)
            maps[coil] = np.exp(1j * (angle + 3 * distance)) / (0.09 + distance**2) ** 1.5
        maps *= self.shading(positions) * np.exp(0.4j * self.smooth("phase", positions)) / np.linalg.norm(maps, axis=0)
        return maps

    def smooth(self, label: str, positions: np.ndarray) -> np.ndarray:
        """The random field of that label, (n,), with mean 0 and SD 1 over the brain, and about one wave across it."""
        generator = np.random.default_rng([self.protocol.phantom_seed, *label.encode()])
        waves, phases = generator.normal(0, 1.5, (3, 6)) / self.radii[:, None], generator.uniform(0, 2 * np.pi, 6)
        field, in_brain = (np.cos(points @ waves + phases).sum(axis=1) for points in (positions, self.voxels))
        return (field - in_brain.mean()) / (in_brain.std() or 1.0)

    def _spanning(self, label: str, positions: np.ndarray, low: float, high: float) -> np.ndarray:
        in_brain = self.smooth(label, self.voxels)
        return low + (high - low) * (self.smooth(label, positions) - in_brain.min()) / (np.ptp(in_brain) or 1.0)
