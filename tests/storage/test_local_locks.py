"""A campaign on a file system without locks, made so by a preloaded library."""

import errno
import os
import shutil
import socket
import subprocess
import sys

import pytest

from skal import AugLagOptimizer, StorageError, read_history

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux, cc"),
]

LIBRARY = r"""
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int control(int file, int command, void *argument) {
    if (command == F_GETLK || command == F_SETLK || command == F_SETLKW) {
        char link[64], path[4096] = "";
        sprintf(link, "/proc/self/fd/%d", file);
        if (readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/lustre/")) {
            errno = atoi(getenv("REFUSAL"));
            return -1;
        }
    }
    return syscall(SYS_fcntl, file, command, argument);
}
int replacement(int, int, void *) __asm__("fcntl") __attribute__((alias("control")));
int replacement64(int, int, void *) __asm__("fcntl64") __attribute__((alias("control")));
"""
STUDY = 'max_evals = 16\nn_initial = 16\nbounds = { x = [0, 1] }\nrun = { command = ["cat"] }\n'


@pytest.fixture
def skal(tmp_path):
    """Start a command on a study in a folder where locks are refused."""
    library = tmp_path / "no_locks.so"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library]
    subprocess.run(compiler, input=LIBRARY, text=True, check=True)
    (tmp_path / "lustre").mkdir()
    (tmp_path / "lustre" / "s.toml").write_text(STUDY)

    def skal(command, refusal=errno.ENOSYS, **variables):
        return subprocess.Popen(
            [sys.executable, "-m", "skal", command, tmp_path / "lustre" / "s.toml"],
            env=os.environ | {"LD_PRELOAD": str(library), "REFUSAL": str(refusal), **variables},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

    return skal


@pytest.mark.parametrize("refusal", [errno.ENOSYS, errno.ENOLCK])
def test_the_lack_of_locks_is_named_at_once(skal, tmp_path, refusal):
    AugLagOptimizer.from_file(tmp_path / "lustre" / "s.toml").ask()
    message = skal("status", refusal).communicate(timeout=60)[1]
    assert "without file locks" in message
    assert "SKAL_LOCK_FOLDER" in message


def test_processes_of_one_host_share_it_and_other_hosts_are_refused(skal, tmp_path, monkeypatch):
    fits = [skal("run", SKAL_LOCK_FOLDER=str(tmp_path / "local")) for _ in range(2)]
    assert [(fit.communicate()[1], fit.returncode) for fit in fits] == [("", 0)] * 2
    assert skal("status").communicate()[1] == ""  # The campaign remembers where its lock is.
    history = read_history(study := tmp_path / "lustre" / "s.toml")
    assert len({trial.fun for trial in history if trial.fun == trial.x["x"]}) == len(history) == 16
    monkeypatch.setattr(socket, "gethostname", lambda: "another")
    with pytest.raises(StorageError, match="confined to the host"):
        read_history(study)
