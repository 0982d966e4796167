"""Runs the checks on one emulated machine, prints their results, and exits with 1 if any failed."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from tests.pi import install_checks, power_checks, service_checks
from tests.pi.image import BUILD, build_image, run
from tests.pi.machine import CONSOLE, LOG, Machine, expect
from tests.pi.pi import Pi

Check = Callable[[Pi], str]

INSTALL = [install_checks.wheels, install_checks.agent_alone, install_checks.broker_and_site, install_checks.service]
CHECKS = [
    service_checks.sandbox,
    service_checks.commands,
    service_checks.reload,
    service_checks.watchdog,
    service_checks.credential,
    service_checks.commands_with_credential,
    service_checks.upgrade,
    service_checks.reboot_with_no_time_source,
    power_checks.cuts_with_the_broker_outside,
    power_checks.cuts_with_the_broker_inside,
    power_checks.broker_goes_back_in_time,
]

DISK = BUILD / "disk.raw"
INSTALLED_DISK = BUILD / "installed.raw"
PROGRAMS = {
    "qemu-system-aarch64": "qemu-system-arm",
    "socat": "socat",
    "depmod": "kmod",
    "mke2fs": "e2fsprogs",
    "fakeroot": "fakeroot",
    "ssh": "openssh-client",
    "mosquitto": "mosquitto",
    "git": "git",
}
"""What the host needs, and the Debian package of each."""


def whole_guide(pi: Pi) -> str:
    expect(not pi.guide.not_followed, f"no check ran these blocks: {sorted(pi.guide.not_followed)}")
    return "every sh block of docs/install.md was run"


def passes(check: Check, pi: Pi) -> bool:
    """Run a check, and print its row of the results."""
    started = time.monotonic()
    try:
        passed, result = True, check(pi)
    except Exception as error:
        passed, result = False, f"{type(error).__name__}: {error}"
        with LOG.open("a") as log:
            traceback.print_exc(file=log)
        if pi.machine.on:
            pi.machine.attempt("sudo journalctl -b -n 60 -u wearwatch -u mosquitto")
    verdict = "ok" if passed else "FAILED"
    print(f"{check.__name__:<29} {verdict:<6} {time.monotonic() - started:4.0f} s  {result}", flush=True)
    return passed


def install(pi: Pi) -> bool:
    """Follow the guide on a new disk, and keep a copy of the result."""
    INSTALLED_DISK.unlink(missing_ok=True)
    run("cp", "--sparse=always", pi.machine.image.disk, DISK)
    pi.machine.boot(clock_is_right=True)
    if not all(passes(check, pi) for check in INSTALL):
        return False
    pi.machine.shut_down()
    run("cp", "--sparse=always", DISK, INSTALLED_DISK)
    return True


def run_checks(pi: Pi, chosen: list[Check]) -> bool:
    if not (chosen and INSTALLED_DISK.exists()) and not install(pi):
        return False
    run("cp", "--sparse=always", INSTALLED_DISK, DISK)
    pi.machine.boot(clock_is_right=True)
    pi.wait_until_ready()
    results = [passes(check, pi) for check in chosen or [*CHECKS, whole_guide]]
    return all(results)


def chosen_checks() -> list[Check]:
    by_name = {check.__name__: check for check in CHECKS}
    parser = argparse.ArgumentParser(prog="python -m tests.pi", epilog=f"The checks are {', '.join(by_name)}.")
    parser.add_argument("check", nargs="*", help="run only these, on the code that the last full run installed")
    names = parser.parse_args().check
    if unknown := [name for name in names if name not in by_name]:
        parser.error(f"there is no check named {unknown[0]}; see --help")
    return [by_name[name] for name in names]


def main() -> None:
    chosen = chosen_checks()
    os.environ["PATH"] += ":/usr/sbin"
    if missing := [package for program, package in PROGRAMS.items() if not shutil.which(program)]:
        sys.exit(f"First run: sudo apt install {' '.join(missing)}")
    # Leave through the `finally` below, so that no emulator is left running.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    started = time.monotonic()
    image = build_image()
    for log in (LOG, CONSOLE):
        log.write_text("")
    print(f"Each command and its output go to {LOG}.", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        machine = Machine(image, DISK, Path(scratch))
        try:
            passed = run_checks(Pi(machine, Path(scratch)), chosen)
        finally:
            machine.cut_power()
    print(f"{'Passed' if passed else 'FAILED'} in {(time.monotonic() - started) / 60:.0f} minutes.")
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
