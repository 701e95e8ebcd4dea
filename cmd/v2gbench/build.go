package main

import "runtime/debug"

// release is set by the Makefile, with -ldflags "-X main.release=...".
var release string

// buildVersion is the release, or else what the Go toolchain knows of the source.
func buildVersion() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
