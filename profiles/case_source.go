package profiles

import (
	"cmp"
	"path/filepath"
	"strings"
)

// Source is the name by which [LoadCases] finds this case from any folder.
func (c *Case) Source() string {
	if c.pattern.doc.dir == "" {
		return c.ID
	}
	path, _ := filepath.Abs(c.label)
	return cmp.Or(path, c.label) + strings.TrimPrefix(c.ID, c.Name)
}
