package scpi

import (
	"context"

	"v2gbench/instruments"
)

// Halt switches an instrument off and hands it back to its panel. Unlike Open, it needs no reply before it has sent
// "off"; it fails if the instrument does not then confirm that.
func Halt(ctx context.Context, name string, table *Table, dial instruments.Dial) error {
	s := &Stage{table: &table.spec}
	s.dialog.init(name, s.table, dial)
	s.touched.Store(true)
	s.armed = true // a process that died may have left it so
	defer context.AfterFunc(ctx, func() { s.dialog.Close() })()
	return s.Close()
}
