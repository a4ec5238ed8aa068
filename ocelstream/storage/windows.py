"""The calls to Windows that Python's library lacks."""

import ctypes
import sys
from ctypes import wintypes

# Protected from inheriting, with one entry: all access to the file, for its owner.
_OWNER_ALONE = "D:P(A;;FA;;;S-1-3-4)"
_REVISION = 1
_WHO_MAY_ACCESS = 0x4  # DACL_SECURITY_INFORMATION
_ALREADY_EXISTS = 183

if sys.platform == "win32":
    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.GetConsoleWindow.restype = _kernel.CreateMutexW.restype = wintypes.HANDLE

    def keep_to_owner(path: str) -> None:
        """Windows ignores the mode of a file, and gives it the rights of its folder."""
        security, rights = ctypes.WinDLL("advapi32", use_last_error=True), wintypes.LPVOID()
        parse = security.ConvertStringSecurityDescriptorToSecurityDescriptorW
        try:
            is_parsed = parse(_OWNER_ALONE, _REVISION, ctypes.byref(rights), None)
            if not is_parsed or not security.SetFileSecurityW(path, _WHO_MAY_ACCESS, rights):
                raise ctypes.WinError(ctypes.get_last_error())
        finally:
            _kernel.LocalFree(rights)

    def claim_console() -> bool:
        """A named object lasts as long as the process that has made it."""
        mutex = _kernel.CreateMutexW(None, False, f"ocelstream-{_kernel.GetConsoleWindow()}")
        if is_taken := ctypes.get_last_error() == _ALREADY_EXISTS:
            _kernel.CloseHandle(wintypes.HANDLE(mutex))
        return not is_taken
