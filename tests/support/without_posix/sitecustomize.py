"""With this folder on PYTHONPATH, every Python process lacks what Windows lacks, as far as Linux allows."""

import asyncio
import os
import select
import selectors
import signal
import subprocess
import sys

selectors.PollSelector = selectors.DefaultSelector = subprocess._PopenSelector = selectors.SelectSelector
for module, names in (
    (os, "sched_yield sched_getaffinity setpgid getpgid setsid killpg fork mkfifo sysconf getuid"),
    (signal, "SIGCONT SIGSTOP SIGKILL SIGHUP SIGALRM SIGTTIN SIGPIPE pthread_sigmask pthread_kill setitimer"),
    (select, "poll epoll"),
):
    for name in names.split():
        delattr(module, name)
sys.modules["resource"] = None
start = subprocess.Popen.__init__


def start_without_groups(self, *arguments, **options):
    if options.keys() & {"process_group", "start_new_session", "preexec_fn"}:
        raise ValueError("not supported on Windows")
    start(self, *arguments, **options)


def kill_outright(self):
    self.send_signal(9)


def no_selector_loop():
    raise NotImplementedError("the default event loop of Windows cannot wait on ZeroMQ's sockets")


subprocess.Popen.__init__ = start_without_groups
subprocess.Popen.terminate = subprocess.Popen.kill = kill_outright
asyncio.new_event_loop = no_selector_loop
