"""The emulated machine: its power switch, its shell, and the ports that lead into it."""

import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.pi.image import BUILD, Image
from tests.support.servers import free_port

OUTSIDE_BROKER = "10.0.2.100"
"""The one address that the machine can reach. It leads to `Machine.outside_broker_port` on the host's loopback."""

LOG = BUILD / "commands.log"
CONSOLE = BUILD / "console.log"


class CheckFailed(Exception):
    pass


def expect(condition: object, problem: str) -> None:
    if not condition:
        raise CheckFailed(problem)


def wait_for(what: str, check, timeout: float = 300.0, every: float = 1.0):
    """Return the first true result of `check`."""
    deadline = time.monotonic() + timeout
    while not (result := check()):
        expect(time.monotonic() < deadline, f"waited {timeout:g} s for {what}")
        time.sleep(every)
    return result


class Machine:
    def __init__(self, image: Image, disk: Path, scratch: Path) -> None:
        self.image = image
        self.disk = disk
        self.ssh_port = free_port()
        self.http_port = free_port()
        self.inside_broker_port = free_port()
        self.outside_broker_port = free_port()
        self._shared_login = scratch / "ssh"
        self._stale_time = datetime.now(UTC) - timedelta(hours=1)
        self._emulator: subprocess.Popen | None = None
        self._login: subprocess.Popen | None = None

    @property
    def on(self) -> bool:
        return self._emulator is not None and self._emulator.poll() is None

    def boot(self, *, clock_is_right: bool = False) -> None:
        """Switch on, and log in. A Pi has no clock battery, so by default each boot starts at the same past time."""
        network = [
            "user,id=net,restrict=on",
            f"hostfwd=tcp:127.0.0.1:{self.ssh_port}-:22",
            f"hostfwd=tcp:127.0.0.1:{self.inside_broker_port}-:1883",
            f"guestfwd=tcp:{OUTSIDE_BROKER}:1883-cmd:socat - TCP:127.0.0.1:{self.outside_broker_port}",
        ]
        clock = "utc" if clock_is_right else f"{self._stale_time:%Y-%m-%dT%H:%M:%S}"
        command = [
            *("qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a53", "-smp", "1", "-m", "512"),
            *("-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot", "-rtc", f"base={clock}"),
            # The kernel has NVMe built in, so it needs no initrd.
            *("-kernel", self.image.kernel, "-append", "root=/dev/nvme0n1 rootwait rw console=ttyAMA0 quiet"),
            *("-drive", f"file={self.disk},format=raw,if=none,id=disk", "-device", "nvme,drive=disk,serial=pi"),
            *("-netdev", ",".join(network), "-device", "virtio-net-pci,netdev=net,romfile="),
            *("-device", "virtio-rng-pci"),
        ]
        with CONSOLE.open("ab") as console:
            self._emulator = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=console, stderr=console)
        wait_for("the machine to boot", self._log_in, timeout=600)

    def _ssh(self, *options: str) -> list[str]:
        return [
            *("ssh", "-F", "none", "-i", str(self.image.login_key), "-p", str(self.ssh_port)),
            *("-S", str(self._shared_login), "-o", "BatchMode=yes", "-o", "IdentitiesOnly=yes", "-o", "LogLevel=ERROR"),
            *("-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null", "-o", "ConnectTimeout=10"),
            *options,
            "pi@127.0.0.1",
        ]

    def _log_in(self) -> bool:
        """Keep trying one login, which all commands then share. It also carries the agent's status page."""
        expect(self.on, f"the emulator has stopped; see {CONSOLE}")
        if self._login is None or self._login.poll() is not None:
            command = self._ssh("-M", "-N", "-L", f"127.0.0.1:{self.http_port}:127.0.0.1:9464")
            self._login = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        return self._shared_login.exists()

    def cut_power(self) -> None:
        """Kill the emulator. Whatever the machine had not yet written to its disk is lost."""
        for process in (self._emulator, self._login):
            if process:
                process.kill()
                process.wait()
        self._shared_login.unlink(missing_ok=True)

    def shut_down(self, command: str = "poweroff") -> None:
        self.attempt(f"sudo systemctl {command}")
        wait_for("the machine to shut down", lambda: not self.on)
        self.cut_power()

    def reboot(self) -> None:
        """The emulator ends when the machine resets, and is started again so that the clock falls behind."""
        self.shut_down("reboot")
        self.boot()

    def attempt(self, script: str, stdin: bytes = b"") -> tuple[int, str]:
        """Run shell commands as the user pi, up to the first that fails. Return the exit status and all output."""
        started = time.monotonic()
        done = subprocess.run(
            [*self._ssh(), f"set -e -o pipefail\n{script}"],
            input=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=1800,
        )
        output = done.stdout.decode(errors="replace").strip()
        with LOG.open("a") as log:
            print(f"$ {script.strip()}\n{output}", file=log)
            print(f"[exit {done.returncode}, {time.monotonic() - started:.0f} s]\n", file=log)
        return done.returncode, output

    def run(self, script: str, stdin: bytes = b"") -> str:
        status, output = self.attempt(script, stdin)
        expect(status == 0, f"exit {status} from `{script.strip()}`: {output[-600:]}")
        return output

    def copy_in(self, folder: Path, target: str, names: list[str] | None = None) -> None:
        """Copy a folder, or the named files in it, to a folder that the user pi may write."""
        archive = subprocess.check_output(["tar", "-c", "-C", folder, "--", *(names or ["."])])
        self.run(f"mkdir -p {target} && tar -xm -C {target}", archive)
