"""Builds a Debian 12 arm64 disk from this machine's apt sources, and fetches wheels from its pip sources.

Packages are unpacked and not configured, since their scripts are slow under emulation. The little that those scripts
would have set up is written here.
"""

import compileall
import hashlib
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
BUILD = ROOT / "build" / "pi"
PYTHON = "3.11"
GLIBC_MINOR = 36

PACKAGES = [
    *("base-files", "base-passwd", "bash", "coreutils", "dash", "diffutils", "findutils", "grep", "gzip", "sed", "tar"),
    *("dbus", "kmod", "libc-bin", "login", "mount", "procps", "systemd", "systemd-sysv", "udev", "util-linux"),
    *("libstdc++6", "linux-image-cloud-arm64", "openssh-server", "passwd", "sudo"),
    # The two that the guide installs.
    *("mosquitto", "python3-venv"),
]

FILES = {
    "etc/hostname": "pi\n",
    "etc/hosts": "127.0.0.1 localhost pi\n",
    "etc/machine-id": "0123456789abcdef0123456789abcdef\n",
    "etc/nsswitch.conf": "passwd: files\ngroup: files\nshadow: files\nhosts: files\n",
    "etc/pam.d/common-auth": "auth required pam_unix.so\n",
    "etc/pam.d/common-account": "account required pam_permit.so\n",
    "etc/pam.d/common-password": "password required pam_unix.so\n",
    "etc/pam.d/common-session": "session required pam_unix.so\n",
    "etc/pam.d/common-session-noninteractive": "session required pam_unix.so\n",
    "etc/ssh/sshd_config": "HostKey /etc/ssh/host_key\nAuthorizedKeysFile /etc/ssh/login.pub\nUsePAM no\n",
    "etc/sudoers.d/pi": "pi ALL=(ALL) NOPASSWD: ALL\n",
    "etc/systemd/network/wired.network": "[Match]\nName=e*\n[Network]\nAddress=10.0.2.15/24\n",
    "etc/sysusers.d/pi.conf": "u mosquitto - - /var/lib/mosquitto\nu sshd - - /run/sshd\n",
    "etc/tmpfiles.d/pi.conf": "d /home/pi 0700 pi pi\nd /var/lib/mosquitto 0755 mosquitto mosquitto\n",
}
SERVICES = ["mosquitto", "ssh", "systemd-networkd"]


@dataclass(frozen=True)
class Image:
    folder: Path

    @property
    def disk(self) -> Path:
        return self.folder / "disk.raw"

    @property
    def kernel(self) -> Path:
        return self.folder / "kernel"

    @property
    def login_key(self) -> Path:
        return self.folder / "login"


def run(*command: object, **options) -> None:
    subprocess.run([str(word) for word in command], check=True, timeout=1800, **options)


def build_image() -> Image:
    """The image is kept until this file changes."""
    recipe = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
    image = Image(BUILD / "image")
    stamp = image.folder / "recipe"
    if stamp.exists() and stamp.read_text() == recipe:
        return image
    shutil.rmtree(image.folder, ignore_errors=True)
    tree = image.folder / "tree"
    _unpack(_download_packages(), tree)
    _configure(tree)
    _make_keys(tree, image)
    (kernel,) = tree.glob("boot/vmlinuz-*")
    shutil.copy(kernel, image.kernel)
    run("depmod", "--basedir", tree, kernel.name.removeprefix("vmlinuz-"))
    # Under fakeroot, every file seems to belong to root, whoever unpacked it.
    run("fakeroot", "mke2fs", "-q", "-t", "ext4", "-d", tree, image.disk, "2G")
    shutil.rmtree(tree)
    stamp.write_text(recipe)
    return image


def _download_packages() -> list[Path]:
    """Apt gets a state folder of its own, in which nothing is installed, so it fetches every dependency."""
    state = BUILD / "apt"
    for folder in ("lists/partial", "archives/partial"):
        (state / folder).mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
    }
    apt = ["apt-get", "-qq", *(f"--option={key}={value}" for key, value in settings.items())]
    run(*apt, "clean")
    run(*apt, "update")
    run(*apt, "install", "--download-only", "--no-install-recommends", "--target-release=bookworm", *PACKAGES)
    return sorted(state.glob("archives/*.deb"))


def _unpack(packages: list[Path], tree: Path) -> None:
    for name in ("bin", "lib", "sbin"):
        (tree / "usr" / name).mkdir(parents=True)
        (tree / name).symlink_to(f"usr/{name}")
    for package in packages:
        files = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
        run("tar", "-xp", "--no-same-owner", "--keep-directory-symlink", "-C", tree, input=files)


def _configure(tree: Path) -> None:
    for name, text in FILES.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text)
    for name, line in {"passwd": "pi:*:1000:1000::/home/pi:/bin/bash\n", "group": "pi:*:1000:\n"}.items():
        (tree / "etc" / name).write_text((tree / f"usr/share/base-passwd/{name}.master").read_text() + line)
    for folder in ("usr/local/bin", "opt", "var/log/journal", "etc/systemd/system/multi-user.target.wants"):
        (tree / folder).mkdir(parents=True, exist_ok=True)
    for service in SERVICES:
        link = tree / f"etc/systemd/system/multi-user.target.wants/{service}.service"
        link.symlink_to(f"/lib/systemd/system/{service}.service")
    # This only saves time. Byte code from another version of Python is ignored.
    compileall.compile_dir(tree / f"usr/lib/python{PYTHON}", quiet=2, stripdir=str(tree), prependdir="/")


def _make_keys(tree: Path, image: Image) -> None:
    for key in (image.login_key, tree / "etc/ssh/host_key"):
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "test-pi", "-f", key)
    shutil.copy(image.login_key.with_suffix(".pub"), tree / "etc/ssh/login.pub")


def download_wheels(processor: str, folder: Path, python: str = PYTHON) -> None:
    """Fetch what the agent needs, and what pip needs to build it. Each must have a wheel, on PyPI or in the folder."""
    tags = [f"manylinux2014_{processor}", *(f"manylinux_2_{minor}_{processor}" for minor in range(17, GLIBC_MINOR + 1))]
    builders = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    folder.mkdir(parents=True, exist_ok=True)
    run(
        *(sys.executable, "-m", "pip", "download", "-qq", "--only-binary=:all:", f"--python-version={python}"),
        *(f"--platform={tag}" for tag in tags),
        *("--find-links", folder),
        *("--dest", folder, "--requirement", ROOT / "requirements-agent.txt", *builders),
    )
