"""Run fastepi on an emulated aarch64 processor, and compare its results with independent values.

    python3 scripts/emulate_aarch64.py

It needs Debian 12 or later, but not root, and installs nothing on the machine. QEMU and an arm64
Python come from Debian's packages, and the dependencies as wheels; they stay in `--folder`.

The checks run twice: as on Linux, and with the kernels compiled and loaded as on Apple silicon.
The second is still Linux underneath, so it tries the Mach-O code and its loader, not macOS.
"""

import argparse
import ctypes
import getpass
import hashlib
import io
import json
import os
import platform
import shutil
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DEBIAN_PACKAGES = ("python3", "libstdc++6", "libgomp1")
# For each system, the processor that QEMU emulates, and what numba is told of it.
SYSTEMS = {
    "linux": ("neoverse-n1", {}),
    "apple": ("max,sve=off,pauth=off", {"NUMBA_CPU_NAME": "apple-m1", "NUMBA_CPU_FEATURES": ""}),
}
APPLE_TRIPLE = "arm64-apple-darwin23.0.0"
C_FUNCTIONS = ("sin", "cos", "tan", "sinh", "cosh", "pow", "atan2", "memcpy", "memset", "bzero")
METHODS = ("RK45", "DOP853", "Taylor", "Rosenbrock")


def unpack_debian(packages, architecture, folder):
    """Unpack packages and all that they depend on, with an apt that has its own lists."""
    state = folder.with_name(folder.name + "-apt")
    for part in ("lists/partial", "archives/partial"):
        (state / part).mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "APT::Sandbox::User": getpass.getuser(),
        "Debug::NoLocking": "true",
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    download = ["install", "--download-only", "--no-install-recommends", *packages]
    subprocess.run([*apt, *download], check=True)
    for archive in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg", "-x", archive, folder], check=True)
    shutil.rmtree(state)


def install_wheels(requirements, folder):
    """Install the aarch64 wheels that suit the unpacked Python and this Debian's C library."""
    version = (folder / "arm64/usr/bin/python3").resolve().name.removeprefix("python")
    glibc = int(platform.libc_ver()[1].split(".")[1])
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, glibc + 1))]
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "install", "-q"]
    options = ["--no-compile", "--no-warn-conflicts", "--only-binary=:all:"]
    options += [f"--python-version={version}"]
    options += [f"--platform={tag}_aarch64" for tag in tags]
    subprocess.run([*pip, *options, "--target", folder / "wheels", *requirements], check=True)


def set_up(parent):
    """The folder of the emulated machine, made unless it has been for these dependencies."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = repr((DEBIAN_PACKAGES, project["dependencies"]))
    folder = parent / f"aarch64-{hashlib.sha256(wanted.encode()).hexdigest()[:16]}"
    if not (folder / "complete").exists():
        print(f"Setting up {folder}; this takes two minutes, once.", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        host = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
        unpack_debian(["qemu-user-static"], host, folder / "qemu")
        unpack_debian(DEBIAN_PACKAGES, "arm64", folder / "arm64")
        if not (folder / "arm64/lib").exists():  # Debian 13 keeps the dynamic loader under /usr
            (folder / "arm64/lib").symlink_to("usr/lib")
        install_wheels(project["dependencies"], folder)
        (folder / "complete").touch()
    return folder


def emulate(folder, system):
    """Run this script's checks in the emulator, and return its exit status."""
    processor, settings = SYSTEMS[system]
    qemu = [folder / "qemu/usr/bin/qemu-aarch64-static", "-cpu", processor, "-L", folder / "arm64"]
    environment = settings | {
        "PYTHONHOME": str(folder / "arm64/usr"),
        "PYTHONPATH": f"{ROOT}:{folder / 'wheels'}",
        "PYTHONUTF8": "1",
        "FASTEPI_CACHE_DIR": "",
        "OPENBLAS_NUM_THREADS": "1",
    }
    python = [folder / "arm64/usr/bin/python3", "-su", Path(__file__).resolve()]
    return subprocess.call([*qemu, *python, "--inside", system], env=environment, cwd=folder)


def load_as_on_apple_silicon():
    """Make LLVM emit and load Mach-O, whose names for C functions begin with an underscore."""
    import llvmlite.binding as llvm

    llvm.get_process_triple = lambda: APPLE_TRIPLE
    library = ctypes.CDLL("libm.so.6")
    for name in C_FUNCTIONS:
        llvm.add_symbol(f"_{name}", ctypes.cast(library[name], ctypes.c_void_p).value)


def forced_decay():
    """x' = -x (1 + a cos t), against its closed form."""
    import numpy as np

    import fastepi as fe

    model = fe.Model.from_equations({"x": "-x*(1 + a*cos(t))"}, {"a": 0.1})
    a = np.linspace(0, 1, 101)
    for method in METHODS:
        x = fe.solve(model, (0, 3), [1], {"a": a}, method=method, rtol=1e-9).final[:, 0]
        yield f"forced decay, {method}", x, np.exp(-3 - a * np.sin(3))


def huge_angles():
    """Angles that the kernel hands to the C library, against NumPy."""
    import numpy as np

    import fastepi as fe

    model = fe.Model.from_equations({"x": "sin(a)", "y": "cos(a)", "z": "tan(a)"}, {"a": 1})
    a = np.array([1, 1e12, -1e22])
    final = fe.solve(model, (0, 1), [0, 0, 0], {"a": a}).final
    yield "calls into the C library", final.T, [np.sin(a), np.cos(a), np.tan(a)]


def seasonal_sir():
    """An SIR model with seasonal transmission, against SciPy."""
    import numpy as np
    from scipy.integrate import solve_ivp

    import fastepi as fe

    def rates(t, y):
        cases = 30 * (1 + 0.2 * np.cos(2 * np.pi * t)) * y[0] * y[1]
        return [1 - cases - y[0], cases - 11 * y[1]]

    model = fe.Model.from_equations(
        {"S": "1 - cases - S", "I": "cases - 11*I"},
        definitions={"cases": "30*(1 + 0.2*cos(2*pi*t))*S*I"},
    )
    problem, times = ((0, 5), [0.9, 0.01]), [1, 2, 3, 4, 5]
    expected = solve_ivp(rates, *problem, "DOP853", times, rtol=1e-12, atol=1e-14).y
    solution = fe.solve(model, *problem, t_eval=times, rtol=1e-10)
    yield "seasonal SIR", np.ravel([solution["S"], solution["I"]]), expected.ravel()


def long_chain():
    """Enough stages for a kernel of several routines, against the Poisson distribution."""
    import numpy as np

    import fastepi as fe

    inflows = ["0", *(f"x{i}" for i in range(15))]
    model = fe.Model.from_equations(
        {f"x{i}": f"(1 + cos(t)/2)*({inflow} - x{i})" for i, inflow in enumerate(inflows)}
    )
    final = fe.solve(model, (0, 8), np.eye(16)[0], method="Rosenbrock", rtol=1e-10).final
    mean = 8 + np.sin(8) / 2
    yield (
        "forced chain of 16 stages",
        final[0],
        np.exp(-mean) * np.cumprod([1, *mean / np.r_[1:16]]),
    )


def stability_check():
    """`fastepi check sveir`, against the equilibrium that SciPy finds from the paper's model."""
    from scipy.optimize import fsolve

    from fastepi.cli import main

    def rates(y):
        S, E, I, R, V = y
        cases, treated = 0.8 * S * I / (1 + 2 * I), 0.3 * I / (I + 2)
        return [
            *(6 - 0.9 * S - cases + 0.2 * V, cases - 1.3 * E, 0.8 * E - 1.55 * I - treated),
            *(0.5 * I - 0.5 * R + treated, 0.4 * S - 0.7 * V),
        ]

    with redirect_stdout(io.StringIO()) as output:
        main(["check", "sveir", "-n", "2000", "--json"])
    report = json.loads(output.getvalue())
    if report["verdict"] != "supported":  # the paper proves it
        sys.exit(f"The verdict on sveir is {report['verdict']}. {report['reason']}")
    (attractor,) = report["attractors"]
    expected = [2000, *fsolve(rates, [6, 1, 0.5, 0.5, 3], xtol=1e-12)]
    yield "check sveir -n 2000", [attractor["count"], *attractor["state"]], expected


def run_checks(system):
    """Inside the emulator: print each check's error, and fail if one is too large."""
    import numpy as np

    if system == "apple":
        load_as_on_apple_silicon()
    from fastepi.engine.codegen import jit

    print(f"\n{system}: {platform.machine()}, kernels for {jit.new_module().triple}")
    for check in (stability_check, forced_decay, huge_angles, seasonal_sir, long_chain):
        for name, computed, expected in check():
            error = np.max(np.abs(np.divide(computed, expected) - 1))
            print(f"  {name}: relative error {error:.1e}")
            np.testing.assert_allclose(computed, expected, rtol=1e-7)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    parser.add_argument("--folder", type=Path, default=cache / "fastepi-emulation")
    parser.add_argument("--only", choices=SYSTEMS)
    parser.add_argument("--inside", choices=SYSTEMS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        run_checks(arguments.inside)
        return
    if not (shutil.which("apt-get") and shutil.which("dpkg")):
        sys.exit("This needs Debian's apt-get and dpkg. A Debian container will do.")
    try:
        folder = set_up(arguments.folder.resolve())
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"The set-up failed; see the messages above. {error}")
    systems = [arguments.only] if arguments.only else SYSTEMS
    if failed := [system for system in systems if emulate(folder, system) != 0]:
        sys.exit(f"\nFailed: {', '.join(failed)}.")
    print("\nEvery check passed.")


if __name__ == "__main__":
    main()
