package transport

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls never block, so they go round the scheduler, which would first wake its monitor thread. That costs an idle
// process more than a whole reply does.

// receiveNow is recvmsg. It returns the lengths of the data and of the control messages.
func receiveNow(fd uintptr, data, control []byte, flags int) (n, controlN int, errno unix.Errno) {
	vector := unix.Iovec{Base: unsafe.SliceData(data)}
	vector.SetLen(len(data))
	header := unix.Msghdr{Iov: &vector, Iovlen: 1, Control: unsafe.SliceData(control)}
	header.SetControllen(len(control))
	got, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&header)), uintptr(flags|unix.MSG_DONTWAIT))
	if errno != 0 {
		return 0, 0, errno
	}
	return int(got), int(header.Controllen), 0
}

// sendNow is send.
func sendNow(fd uintptr, data []byte) (int, unix.Errno) {
	sent, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(sent), 0
}
