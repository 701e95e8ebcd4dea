// Package capture turns pcap and pcapng files into timeline events, and events into pcapng.
// It reads a file as a stream, reassembles TCP, and decrypts TLS where it has the secrets.
package capture

const (
	client = iota
	server
)

const maxConns = 1024
