package exi

// Fast reports whether the generated codec takes a stream both ways.
func (c *Codec) Fast(data []byte) bool {
	m, _ := c.def.Decode(data, nil)
	if m == nil {
		return false
	}
	_, ok := c.def.Append(nil, m)
	return ok
}
