"""What Windows, an SSH server or a virus scanner does to a process. Import it only on Windows."""

import contextlib
import ctypes
import struct
from ctypes.wintypes import BOOL, DWORD, HANDLE, HWND, LPARAM, LPVOID, WPARAM

kernel32, user32 = ctypes.WinDLL("kernel32", use_last_error=True), ctypes.WinDLL("user32")
kernel32.OpenProcess.restype = kernel32.CreateJobObjectW.restype = HANDLE
kernel32.CreateRemoteThread.restype = HANDLE

CTRL_C, CTRL_BREAK, CTRL_CLOSE = 0, 1, 2
LOG_OFF, SHUTDOWN = 0x80000000, 0
BREAKAWAY_OK, SILENT_BREAKAWAY_OK = 0x800, 0x1000
_KILL_ON_JOB_CLOSE, _EXTENDED_LIMITS, _ALL_ACCESS = 0x2000, 9, 0x1FFFFF
_QUERYENDSESSION, _ENDSESSION = 0x11, 0x16


def _checked(result):
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result


@contextlib.contextmanager
def _closing(handle):
    try:
        yield HANDLE(_checked(handle))
    finally:
        kernel32.CloseHandle(HANDLE(handle))


def _process(pid):
    return _closing(kernel32.OpenProcess(_ALL_ACCESS, False, pid))


def is_alive(pid):
    with contextlib.suppress(OSError), _process(pid) as process:
        return kernel32.WaitForSingleObject(process, 0) != 0
    return False


@contextlib.contextmanager
def job_around(pid, limits):
    """The job's processes are ended when the block is left."""
    information = struct.pack("16xI124x", _KILL_ON_JOB_CLOSE | limits)
    with _closing(kernel32.CreateJobObjectW(None, None)) as job, _process(pid) as process:
        size = len(information)
        _checked(kernel32.SetInformationJobObject(job, _EXTENDED_LIMITS, information, size))
        _checked(kernel32.AssignProcessToJobObject(job, process))
        yield


def console_event(pid, event, patience_s):
    """As a console does: on a new thread in the process. Return when the handlers have."""
    routine = ctypes.cast(ctypes.WinDLL("kernelbase").CtrlRoutine, LPVOID)
    with _process(pid) as process:
        thread = kernel32.CreateRemoteThread(process, None, None, routine, LPVOID(event), 0, None)
        with _closing(thread) as thread:
            assert kernel32.WaitForSingleObject(thread, patience_s * 1000) == 0


def windows_of(pid):
    found = []

    @ctypes.WINFUNCTYPE(BOOL, HWND, LPARAM)
    def note(window, _):
        owner, title = DWORD(), ctypes.create_unicode_buffer(20)
        user32.GetWindowThreadProcessId(HWND(window), ctypes.byref(owner))
        if owner.value == pid and user32.InternalGetWindowText(HWND(window), title, len(title)):
            found.extend([HWND(window)] * (title.value == "cellbench"))
        return True

    user32.EnumWindows(note, None)
    return found


def end_session(pid, kind, is_cancelled=False):
    """Return when the process has answered, which is when Windows would end it."""
    (window,) = windows_of(pid)
    assert user32.SendMessageW(window, _QUERYENDSESSION, WPARAM(0), LPARAM(kind))
    user32.SendMessageW(window, _ENDSESSION, WPARAM(not is_cancelled), LPARAM(kind))


def sid(text):
    found = LPVOID()
    assert ctypes.WinDLL("advapi32").ConvertStringSidToSidW(text, ctypes.byref(found))
    return found
