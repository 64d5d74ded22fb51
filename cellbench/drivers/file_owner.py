"""Whether a file in a folder that all users share is ours to believe."""

import os
import sys
from typing import IO

if sys.platform != "win32":

    def is_ours_or_an_administrators(file: IO[bytes]) -> bool:
        return os.fstat(file.fileno()).st_uid in (0, os.geteuid())

else:
    import ctypes
    import msvcrt
    from ctypes.wintypes import DWORD, HANDLE, LPVOID

    _FILE_OBJECT = _OWNER = _TOKEN_USER = 1
    _TOKEN_QUERY = 8
    _THIS_PROCESS = HANDLE(-1)
    _SYSTEM, _ADMINISTRATORS = 22, 26  # of WELL_KNOWN_SID_TYPE; the latter own an elevated run's

    _advapi32, _kernel32 = ctypes.WinDLL("advapi32"), ctypes.WinDLL("kernel32")

    def is_ours_or_an_administrators(file: IO[bytes]) -> bool:
        handle = HANDLE(msvcrt.get_osfhandle(file.fileno()))
        owner, descriptor = LPVOID(), LPVOID()
        parts = ctypes.byref(owner), None, None, None, ctypes.byref(descriptor)
        if _advapi32.GetSecurityInfo(handle, _FILE_OBJECT, _OWNER, *parts):
            return False
        try:
            return bool(owner) and _is_trusted(owner)
        finally:
            _kernel32.LocalFree(descriptor)

    def _is_trusted(sid: LPVOID) -> bool:
        if any(_advapi32.IsWellKnownSid(sid, kind) for kind in (_SYSTEM, _ADMINISTRATORS)):
            return True
        token, size, user = HANDLE(), DWORD(), (LPVOID * 32)()  # a pointer to the SID comes first
        if not _advapi32.OpenProcessToken(_THIS_PROCESS, _TOKEN_QUERY, ctypes.byref(token)):
            return False
        is_known = _advapi32.GetTokenInformation(
            token, _TOKEN_USER, user, ctypes.sizeof(user), ctypes.byref(size)
        )
        _kernel32.CloseHandle(token)
        return bool(is_known and _advapi32.EqualSid(sid, LPVOID(user[0])))
