"""Set up `.venv` if need be, and do a task in it. Needs only Python 3.11 or later.

python tasks.py demo [OPTIONS]    run `cellbench demo`
python tasks.py test [OPTIONS]    run the tests; the options go to pytest
python tasks.py long-test         run the real-time tests, the fault campaign and others' drivers
python tasks.py vcan-test         run the tests on a kernel's vcan0: this machine's, or a guest's
python tasks.py wine-test [TESTS] run the Windows build under Wine; the options go to pytest
python tasks.py newest-test       run the quick tests on the newest Python and dependencies allowed
python tasks.py oldest-test       run some of them on the oldest; for both, options go to pytest
python tasks.py check             run ruff, mypy and import-linter
python tasks.py install-check     install from a git URL and from the wheel elsewhere, and use each
python tasks.py benchmark [NAME]  measure speed beside the peers, or run benchmarks/NAME.py
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
CONSTRAINTS = ROOT / "constraints.txt"
PINNED = ("--constraint", CONSTRAINTS)
VCAN_TESTS = ("tests/vcan", "examples/firmware/test_firmware.py")
# The quick tests of what depends on the operating system: files, paths, locks and processes.
WINE_QUICK_TESTS = (
    "tests/bench/recording",
    "tests/bench/test_config.py",
    "tests/cli",
    "tests/drivers/test_locks.py",
    "tests/drivers/test_markers.py",
    "tests/logs/formats/test_isolated.py",
    "tests/models/test_files.py",
    "tests/profiles/loading",
    "tests/runfolder",
    "tests/simulators/test_virtual_time.py",
    "tests/test_realtime.py",
    "tests/test_worker.py",
    "tests/test_yamlfile.py",
)
# The quick tests that lean most on other people's libraries, and a whole run.
OLDEST_TESTS = (
    "tests/canlogs/test_formats.py",
    "tests/dbc",
    "tests/drivers/test_can_adapters.py",
    "tests/drivers/test_locks.py",
    "tests/drivers/test_transports.py",
    "tests/formats",
    "tests/logs",
    "tests/models/test_commands.py",
    "tests/mqtt/test_publisher.py",
    "tests/released/test_surface.py",
    "tests/reports/test_report.py",
    "tests/service",
    "tests/test_manual.py",
    "tests/test_schemas.py",
    "tests/test_yamlfile.py",
)
QUICK = ("-m", "not realtime and not long")
GUEST_IMPORTS = (
    "can.interfaces.socketcan",
    "cellbench.cli.app",
    "cellbench.cli.display",
    "cellbench.drivers.guard.process",
    "cellbench.simulators.serving.process",
    "pyvisa_py",
)


def call(*command: str | Path, cwd: Path | None = ROOT) -> None:
    if code := subprocess.run(command, cwd=cwd, check=False).returncode:
        sys.exit(code)


def programs(environment: Path) -> Path:
    return environment / ("Scripts" if sys.platform == "win32" else "bin")


def install(environment: Path, *what: str | Path) -> Path:
    """Return the folder of the environment's programs."""
    if not any(programs(environment).glob("pip*")):
        venv.create(environment, with_pip=True)
    pip = (programs(environment) / "python", "-m", "pip", "--disable-pip-version-check")
    call(*pip, "install", "--quiet", *what)
    return programs(environment)


def set_up(extras: str = "", name: str = ".venv", *requirements: Path) -> Path:
    environment = ROOT / name
    files = (ROOT / "pyproject.toml", CONSTRAINTS, *requirements)
    wanted = b"".join(map(Path.read_bytes, files)) + extras.encode()
    stamp = environment / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if not stamp.exists():
        print(f"Installing into {name}; this takes a minute or two, once.", flush=True)
        more = (f"--requirement={path}" for path in requirements)
        install(environment, *PINNED, *more, "--editable", f"{ROOT}{extras}")
        stamp.touch()
    return programs(environment)


def demo(*options: str) -> None:
    call(set_up() / "cellbench", "demo", *options, cwd=None)


def test(*options: str) -> None:
    pytest("--numprocesses", "2", *QUICK, *options)


def newest_test(*options: str) -> None:
    test_unpinned("newest", "--numprocesses", "2", *options)


def oldest_test(*options: str) -> None:
    test_unpinned("oldest", *(options or OLDEST_TESTS))


def test_unpinned(end: str, *options: str) -> None:
    """At one end of the ranges in pyproject.toml. Python comes from conda-forge."""
    import tomllib  # an older Python, which lacks it, can start this script

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    home, pythons = ROOT / f".venv-{end}", project["requires-python"]
    python = home / "bin/python"
    wanted = f"python{pythons}" if end == "newest" else f"python={lower_bound(pythons)}"
    stamp = home / f"made-{hashlib.sha256(pythons.encode()).hexdigest()[:16]}"
    if not stamp.exists():
        if not shutil.which("micromamba"):
            sys.exit(f"{end}-test needs micromamba.")
        shutil.rmtree(home, ignore_errors=True)
        channel = ("--override-channels", "--channel", "conda-forge")
        call("micromamba", "create", "--quiet", "--yes", "--prefix", home, *channel, wanted, "pip")
        call(python, "-m", "pip", "install", "--quiet", "--root-user-action=ignore", "uv")
        stamp.touch()
    os.environ |= {"UV_NATIVE_TLS": "1", "NUMBA_CACHE_DIR": str(home / "numba")}
    uv = (home / "bin/uv", "pip", "install", "--quiet", "--python", python)
    if end == "newest":
        call(*uv, "--upgrade", "--editable", ".[test]")
    else:
        needed = project["dependencies"] + project["optional-dependencies"]["matlab"]
        bounded = (each for each in needed if ">=" in each)
        pins = home / "pins.txt"
        pins.write_text(
            "".join(f"{each.split('>=')[0]}=={lower_bound(each)}\n" for each in bounded)
        )
        call(*uv, "--constraint", pins, "--editable", ".[test]")
    call(python, "--version")
    call(python, "-m", "pytest", "-q", "-o", f"cache_dir={home / 'pytest'}", *QUICK, *options)


def lower_bound(requirement: str) -> str:
    return re.split("[,;]", requirement.split(">=")[1])[0]


def long_test() -> None:
    peers = ROOT / ".venv-peers"  # their pins differ from ours
    wanted = ("--no-compile", "--requirement", ROOT / "tests/peers/requirements.txt")
    os.environ["CELLBENCH_PEER_PYTHON"] = str(install(peers, *wanted) / "python")
    # The real-time tests mostly wait. The long ones use that time, and always give way to them.
    long = ("nice", "-n", "19", set_up("[test]") / "python", "-m", "pytest", "-q", "-m", "long")
    with ThreadPoolExecutor() as pool:
        beside = pool.submit(call, *long, "--numprocesses", "2", "--timeout", "900")
        pytest("--numprocesses", "3", "--dist", "loadgroup", "-m", "realtime")
        beside.result()


def vcan_test() -> None:
    tools = set_up("[test]")
    if Path("/sys/class/net/vcan0").exists():
        os.environ["VCAN"] = "vcan0"
        pytest(*VCAN_TESTS)
        return
    # Compiling is slow under emulation. So do it here, for any processor, and share the result.
    cache = tools.parent / "guest-cache"
    os.environ |= {
        "PYTHONPYCACHEPREFIX": str(cache / "python"),
        "NUMBA_CACHE_DIR": str(cache / "numba"),
        "NUMBA_CPU_NAME": "generic",
        "VCAN_GUEST_CPUS": "1",  # two emulated processors spend their time waiting for each other
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTEST_PLUGINS": "pytest_timeout,cellbench.testing._plugin",
    }
    python = tools / "python"
    call(python, "-c", f"import {', '.join(GUEST_IMPORTS)}")
    pytest(*VCAN_TESTS, "examples/firmware/test_procedure.py", "-k", "test_a_hot_cell")
    guest = (ROOT / "tools/in-vcan-guest", "env", "VCAN=vcan0", python, "-m", "pytest")

    def in_guest(tests: str) -> int:
        command = (*guest, "-q", "--noconftest", "--timeout=500", tests)
        for attempt in ("", ", again"):  # a busy host can stall the guest past a time-out
            done = subprocess.run(command, cwd=ROOT, check=False, stdout=subprocess.PIPE, text=True)
            print(f"{tests}{attempt}\n{done.stdout}", flush=True)
            if done.returncode == 0:
                break
        return done.returncode

    with ThreadPoolExecutor() as pool:
        if any(pool.map(in_guest, VCAN_TESTS)):
            sys.exit(1)


def wine_test(*options: str) -> None:
    in_wine = (ROOT / "tools/in-wine", "-m", "pytest", "-q", "--timeout=600")
    if options:
        call(*in_wine, *options)
        return
    tests = ("-o", "cache_dir=.venv-wine/pytest", "-m", "not long", "tests/windows")
    command = (*in_wine, *tests, *WINE_QUICK_TESTS)
    if subprocess.run((*command, "--numprocesses=2"), cwd=ROOT, check=False).returncode:
        print("Again, alone: a busy host can stall Wine past a time-out.", flush=True)
        call(*command, "--last-failed")


def pytest(*options: str) -> None:
    call(set_up("[test]") / "python", "-m", "pytest", "-q", *options)


def benchmark(*words: str) -> None:
    """A first word that names a module in benchmarks/ runs it; any other is for `speed`."""
    folder = ROOT / "benchmarks"
    if not words or words[0] not in {path.stem for path in folder.iterdir()}:
        words = ("speed", *words)
    python = set_up("[test]", ".venv-benchmarks", folder / "requirements.txt") / "python"
    os.environ |= {"PYBAMM_DISABLE_TELEMETRY": "true", "CELLBENCH_PEER_PYTHON": str(python)}
    call(python, "-m", f"benchmarks.{words[0]}", *words[1:])


def check() -> None:
    tools = set_up("[test,check]")
    call(tools / "ruff", "check")
    call(tools / "ruff", "format", "--check")
    call(tools / "mypy", "--strict")
    call(tools / "mypy", "--strict", "--platform", "win32")
    call(tools / "lint-imports")


def install_check() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tools = install(folder / "venv", *PINNED, "--no-compile", f"git+{ROOT.as_uri()}")
        call(tools / "cellbench", "check", "fuds", cwd=folder)
        call(tools / "python", "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, cwd=folder)
        install(folder / "venv", "--force-reinstall", "--no-deps", next(folder.glob("*.whl")))
        (folder / "profile.yaml").write_text(
            "name: Install check\nsteps:\n"
            "  - Discharge at 1C for 1 minute\n  - Follow fuds at 1C peak for 1 minute\n"
        )
        call(tools / "cellbench", "run", "profile.yaml", "--out", "run", cwd=folder)
        call(tools / "cellbench", "report", "run", "-o", "run.html", cwd=folder)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 - an older Python can start this script
        sys.exit("cellbench needs Python 3.11 or later.")
    # Without it, each of the many processes that tests start would compile the package again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    task, options = "".join(sys.argv[1:2]), sys.argv[2:]
    with_options = {
        "demo": demo,
        "test": test,
        "newest-test": newest_test,
        "oldest-test": oldest_test,
        "wine-test": wine_test,
        "benchmark": benchmark,
    }
    plain = {
        "long-test": long_test,
        "vcan-test": vcan_test,
        "check": check,
        "install-check": install_check,
    }
    if task in with_options:
        with_options[task](*options)
    elif task in plain and not options:
        plain[task]()
    else:
        sys.exit(__doc__)
