"""With this folder on PYTHONPATH, a process lacks what Windows or macOS lacks, and so do its children."""

import os
import signal
import socket
import sys
import time
import warnings
from pathlib import Path

import platformdirs  # noqa: F401 (it chooses its code by sys.platform, which stays that of Linux)

LACKING_NAMES = {
    os: (
        "chown fchown fdatasync fork getegid geteuid getgid getpgid getuid killpg mkfifo nice posix_fadvise "
        "pread pwrite sched_getaffinity sched_setaffinity setpriority setsid symlink O_NONBLOCK"
    ),
    signal: "SIGALRM SIGHUP SIGPIPE SIGQUIT SIGUSR1 SIGUSR2 alarm pthread_sigmask setitimer",
    socket: "AF_UNIX SO_REUSEPORT",
    time: "clock_gettime tzset",
}
LACKING_MODULES = ("fcntl", "grp", "pwd", "resource", "termios")


def refuse_open_files(event, arguments):
    """Windows neither renames, replaces nor removes a file that is open."""
    paths = {"os.rename": arguments[:2], "os.remove": arguments[:1]}.get(event, ())
    for path in paths:
        if Path(path).resolve() in {link.resolve() for link in Path("/proc/self/fd").glob("*")}:
            raise PermissionError(f"{path} is in use")


for module, names in LACKING_NAMES.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(dict.fromkeys(LACKING_MODULES))
sys.addaudithook(refuse_open_files)
warnings.filterwarnings("error", category=EncodingWarning, module="spcmon")
