"""An antenna whose S matrix and far fields have closed forms, and its files. Nothing here uses rfsim."""

import numpy as np

from support import network

ETA, LIGHT = 376.730313668, 299792458.0
HZ = 3e9


def sphere_axes(theta_deg, phi_deg):
    """The unit vectors of r, θ and φ. They go on smoothly to negative θ."""
    t, p = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    radial = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], axis=-1)
    along_theta = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], axis=-1)
    return radial, along_theta, np.cross(radial, along_theta)


class ShortDipoles:
    """Coupled short dipoles that point every way, each tuned by a reactance and with a little loss."""

    def __init__(self, count=6, seed=0, size=0.07, centre=(0, 0, 0), loss=4.0):
        rng = np.random.default_rng(seed)
        lattice = np.array(np.unravel_index(np.arange(count), (count, 2, 2))).T / 2
        self.places = (lattice + rng.uniform(-0.1, 0.1, (count, 3))) * size + centre
        axes = rng.normal(size=(count, 3)) + np.array([0, 1, 0])
        self.axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        self.own = 60 + loss + 1j * rng.uniform(-40, 40, count)
        self.count = count

    def z(self, hz=HZ):
        apart = self.places[:, None] - self.places
        distance = np.linalg.norm(apart, axis=2) + np.eye(self.count)
        x, unit = 2 * np.pi * hz / LIGHT * distance, apart / distance[..., None]
        radial = np.einsum("mnk,mk->mn", unit, self.axes) * np.einsum("mnk,nk->mn", unit, self.axes)
        near = 1 / x**2 - 1j / x**3
        z = (
            90
            * np.exp(-1j * x)
            * ((self.axes @ self.axes.T - radial) * 1j / x + (self.axes @ self.axes.T - 3 * radial) * near)
        )
        np.fill_diagonal(z, self.own)
        return z

    def network(self, f=(HZ,), z0=50.0):
        """With power waves at `z0`, which may differ between the ports."""
        z0 = np.broadcast_to(z0, self.count)
        root = np.sqrt(z0.real)
        s = [(self.z(hz) - np.diag(z0.conj())) @ np.linalg.inv(self.z(hz) + np.diag(z0)) for hz in f]
        return network(np.array(s) / root[:, None] * root, np.array(f), z0, "dipoles")

    def fields(self, theta_deg, phi_deg, hz=HZ, loads=50.0):
        """(E_θ, E_φ) for a unit wave from each port's load, as (ports, ..., 2). Its square is the gain."""
        loads = np.broadcast_to(loads, self.count)
        currents = np.linalg.inv(self.z(hz) + np.diag(loads)) * 2 * np.sqrt(loads.real)
        radial, *across = sphere_axes(theta_deg, phi_deg)
        phases = np.exp(2j * np.pi * hz / LIGHT * radial @ self.places.T)
        each = np.stack([axis @ self.axes.T * phases for axis in across], axis=-2)
        return np.moveaxis(np.sqrt(90) * each @ currents, -1, 0)

    def sampled(self, step=10, hz=HZ, loads=50.0):
        """`fields` on the whole sphere, shaped (ports, θ, φ, 2), with φ up to 360°."""
        return self.fields(*np.meshgrid(*sphere(step), indexing="ij"), hz, loads)


def sphere(step):
    return np.linspace(0, 180, round(180 / step) + 1), np.linspace(0, 360, round(360 / step) + 1)


def volts(field, watts):
    """Peak r·E for that incident power: the gain is 4π·|r·E|²/(2η·P)."""
    return field * np.sqrt(2 * ETA * watts / (4 * np.pi))


def rows(*columns):
    """Real columns as they are, and complex ones as two."""
    parts = [part.ravel() for c in columns for part in ((c.real, c.imag) if np.iscomplexobj(c) else (c,))]
    return (" ".join(["%.9e"] * len(parts)) + "\n") * len(parts[0]) % tuple(np.column_stack(parts).ravel())


def write_ffd(path, fields, watts=1.0, theta=(0, 180), phi=(0, 360)):
    """`fields` maps each frequency to an array (θ, φ, 2)."""
    shape = next(iter(fields.values())).shape
    text = f"{theta[0]} {theta[1]} {shape[0]}\n{phi[0]} {phi[1]} {shape[1]}\nFrequencies {len(fields)}\n"
    for hz, field in fields.items():
        text += f"Frequency {hz:.15e}\n" + rows(*np.moveaxis(volts(field, watts), -1, 0))
    path.write_text(text)
    return path


def write_ffs(path, fields, watts=0.5, position=(0, 0, 0), top=180, stated=(-1, -1)):
    text = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
    text += f"// #Frequencies\n{len(fields)}\n\n// Position\n{' '.join(map(str, position))}\n\n"
    text += "// zAxis\n0 0 1\n\n// xAxis\n1 0 0\n\n// Radiated/Accepted/Stimulated Power , Frequency\n"
    text += "".join(f"{stated[0]}\n{stated[1]}\n{watts}\n{hz:e}\n\n" for hz in fields)
    for field in fields.values():
        theta, phi = np.meshgrid(np.linspace(0, top, field.shape[0]), np.linspace(0, 360, field.shape[1]))
        text += f"// >> Total #phi samples, total #theta samples\n{field.shape[1]} {field.shape[0]}\n\n"
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
        text += rows(phi, theta, *volts(field, watts).T) + "\n"
    path.write_text(text)
    return path


def write_set(folder, fields, hz=HZ, write=write_ffd, **options):
    """One file for each port, and the wildcard that names them."""
    suffix = write.__name__[-3:]
    for port, field in enumerate(fields, 1):
        write(folder / f"port_[{port}].{suffix}", {hz: field}, **options)
    return str(folder / f"port_[*].{suffix}")
