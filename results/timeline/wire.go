package timeline

// The events of this file are for a run's capture file. They pass through a [Recorder], and a [Writer] leaves them out.

// Frame is an Ethernet frame as the interface saw it.
type Frame struct {
	Stamp
	Data []byte
	Sent bool // by this machine
}

// Segment is what one read or write moved beneath TLS. A run's TLS events are made from these, and so is a rebuilt capture.
type Segment struct {
	Stamp
	Conn  Conn
	Party Party // the sender
	Data  []byte
}

// Secret is one or more lines of a TLS key log.
type Secret struct {
	Stamp
	Lines []byte
}

// layerWire is the layer of the events that are not stored.
const layerWire Layer = "wire"

// Stored reports whether an event belongs in the timeline, and not only in the capture.
func Stored(event Event) bool { return event.Kind().Layer != layerWire }

// Kind implements [Event].
func (*Frame) Kind() Kind { return Kind{layerWire, "frame"} }

// Kind implements [Event].
func (*Segment) Kind() Kind { return Kind{layerWire, "segment"} }

// Kind implements [Event].
func (*Secret) Kind() Kind { return Kind{layerWire, "secret"} }

func (*Frame) fields(*codec)   {}
func (*Segment) fields(*codec) {}
func (*Secret) fields(*codec)  {}
