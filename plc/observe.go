package plc

// Observe returns a Conn that shows see every frame that passes conn. It is called by the reader and by the writers,
// so it must be quick and safe for concurrent use, and must not change the frame.
func Observe(conn Conn, see func(f Frame, sent bool)) Conn { return observed{conn, see} }

type observed struct {
	Conn
	see func(Frame, bool)
}

func (o observed) ReadFrame() (Frame, error) {
	f, err := o.Conn.ReadFrame()
	if err == nil {
		o.see(f, false)
	}
	return f, err
}

func (o observed) WriteFrame(data []byte) (Stamp, error) {
	stamp, err := o.Conn.WriteFrame(data)
	if err == nil {
		o.see(Frame{data, stamp}, true)
	}
	return stamp, err
}
