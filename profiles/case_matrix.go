package profiles

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The limits of a matrix.
const (
	maxCases     = 5000
	maxExpansion = 1 << 16 // bytes of one value
	maxLevels    = 4       // of placeholders within cells
)

// A row gives each placeholder its text.
type row map[string]string

// A matrix is a table of rows: its own, or those of a table file.
type matrix struct {
	Table   string     `toml:"table"`
	Columns []string   `toml:"columns"`
	Rows    [][]string `toml:"rows"`
}

// A table is a file of rows that many cases use.
type table struct {
	Header
	Columns []string   `toml:"columns"`
	Rows    [][]string `toml:"rows"`
}

func (t *table) fallback(func(string) string) string { return "" }
func (t *table) check(d *decoder)                    { checkRows(d, "", t.Columns, t.Rows) }

func checkRows(d *decoder, path string, columns []string, rows [][]string) {
	if len(columns) == 0 || len(rows) == 0 {
		d.rejectf(join(path, "columns"), `give columns and rows, as in columns = ["message", "code"] and rows = [["PreCharge", "OK"]]`)
	}
	for i, cells := range rows {
		if len(cells) != len(columns) {
			d.rejectf(join(path, "rows", strconv.Itoa(i+1)), "this row has %d cells for %d columns", len(cells), len(columns))
		}
	}
}

// A pattern is a case file with its placeholders still open.
type pattern struct {
	doc *document
	// The keys that make rows, and are no part of a case.
	Matrix  []matrix `toml:"matrix"`
	Variant string   `toml:"variant"`
	If      []string `toml:"if"`

	swept string // the sweep's placeholder
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func loadPattern(name, dir string) ([]*Case, error) {
	doc, err := open(Cases, name, dir)
	if err != nil {
		return nil, err
	}
	d := &decoder{doc: doc, origins: map[string]origin{}}
	p, own := &pattern{doc: doc}, map[string]any{}
	for key, value := range doc.tree {
		if slices.Contains([]string{"matrix", "variant", "if"}, fold(key)) {
			own[key] = value
			delete(doc.tree, key)
		}
	}
	d.decode("", reflect.ValueOf(p).Elem(), "", own)
	if format, ok := doc.top("format").(int64); ok && (format < 1 || format > Format) {
		d.failf("format", "this version of v2gbench reads format %d, not %d; a higher one needs a newer version", Format, format)
	}
	if doc.top("base") != nil {
		d.failf("base", "a case builds on no other; copy it, or give it a matrix")
	}
	if sweep, ok := doc.top("sweep").(map[string]any); ok {
		p.swept, _ = (&document{tree: sweep}).top("name").(string)
	}
	if d.err() != nil {
		return nil, d.err()
	}
	rows := p.rows(d)
	if d.err() != nil {
		return nil, d.err()
	}
	return p.cases(d, rows)
}

func (p *pattern) cases(d *decoder, rows []row) (cases []*Case, err error) {
	seen := map[string]bool{}
	for _, r := range rows {
		if !r.meets(d, "if", p.If) {
			continue
		}
		id := strings.TrimSuffix(p.doc.name+"/"+r.expand(d, "variant", p.Variant), "/")
		if seen[strings.ToLower(id)] {
			d.failf("variant", `two rows are both named %q; name them by more columns, as in variant = "{protocol}/{message}"`, id)
		}
		if seen[strings.ToLower(id)] = true; d.err() != nil {
			break
		}
		c, err := p.instance(id, r, "")
		if err != nil {
			return nil, err
		}
		cases = append(cases, c)
	}
	if len(cases) == 0 && d.err() == nil {
		d.failf("matrix", "no row is left; tables that share a column must agree in it")
	}
	return cases, d.err()
}

// rows joins the matrices: every row of one goes with every row of the next that agrees in the columns they share.
func (p *pattern) rows(d *decoder) []row {
	rows, names := []row{{}}, []string{}
	for i, m := range p.Matrix {
		path := fmt.Sprintf("matrix.%d", i+1)
		if m.Table == "" {
			checkRows(d, path, m.Columns, m.Rows)
		} else if t, err := p.table(m.Table); err != nil {
			d.failf(path+".table", "%v", err)
		} else {
			m.Columns, m.Rows = t.Columns, t.Rows
		}
		if d.err() != nil {
			return nil
		}
		if first := "{" + fold(m.Columns[0]) + "}"; len(rows) > 0 && !rows[0].has(m.Columns[0]) {
			names = append(names, first)
		}
		if len(rows)*len(m.Rows) > 100*maxCases {
			rows = make([]row, maxCases+1)
		} else {
			rows = joined(rows, m)
		}
		if len(rows) > maxCases {
			d.failf(path, "the matrix has more than the limit of %d rows", maxCases)
			return nil
		}
	}
	p.Variant = cmp.Or(p.Variant, strings.Join(names, "/"))
	return rows
}

func (p *pattern) table(name string) (*table, error) {
	doc, err := open(Tables, name, p.doc.dir)
	if err != nil {
		return nil, err
	}
	if doc.dir != "" {
		name = doc.label
	}
	t := new(table)
	return t, load(t, Tables, name, nil)
}

func (r row) has(column string) bool {
	_, ok := r[fold(column)]
	return ok
}

// joined lets a cell in a column that is already there be a pattern, or list alternatives, as in "din|iso2".
func joined(rows []row, m matrix) (all []row) {
	for _, r := range rows {
		for _, cells := range m.Rows {
			agrees := true
			for i, column := range m.Columns {
				agrees = agrees && (!r.has(column) || oneOf(r[fold(column)], cells[i]))
			}
			if !agrees || len(all) > maxCases {
				continue
			}
			next := maps.Clone(r)
			for i, column := range m.Columns {
				if !r.has(column) {
					next[fold(column)] = cells[i]
				}
			}
			all = append(all, next)
		}
	}
	return all
}

func oneOf(text, alternatives string) bool {
	return slices.ContainsFunc(strings.Split(alternatives, "|"), func(a string) bool { return Fits(strings.TrimSpace(a), strings.TrimSpace(text)) })
}

// meets reads conditions such as "{protocol} = din|iso2" and "{message} != PowerDelivery".
func (r row) meets(d *decoder, path string, conditions []string) bool {
	for _, condition := range conditions {
		left, right, ok := strings.Cut(condition, "=")
		if !ok {
			d.failf(path, `%q is no condition; write it like "{protocol} = din|iso2", or with !=`, condition)
		}
		left, negated := strings.CutSuffix(left, "!")
		if oneOf(r.expand(d, path, left), r.expand(d, path, right)) == negated {
			return false
		}
	}
	return true
}

var placeholder = regexp.MustCompile(`\{[A-Za-z][\w-]*\}`)

func (r row) expand(d *decoder, path, text string) string {
	for level := 0; strings.Contains(text, "{") && placeholder.MatchString(text); level++ {
		size := len(text)
		text = placeholder.ReplaceAllStringFunc(text, func(name string) string {
			name = fold(strings.Trim(name, "{}"))
			if !r.has(name) {
				d.failf(path, "no matrix has a column {%s}; %s", name, suggest(name, slices.Sorted(maps.Keys(r))))
			}
			if size += len(r[name]); size > maxExpansion {
				return ""
			}
			return r[name]
		})
		if level == maxLevels || size > maxExpansion {
			d.failf(path, "placeholders nest more than %d deep, or make more than %d bytes; does a cell name itself?", maxLevels, maxExpansion)
			return ""
		}
	}
	return text
}

// fill copies a tree with its placeholders replaced. It returns nil for what is to be left out: a value that is one
// placeholder with an empty cell, and a table whose if does not hold.
func (r row) fill(d *decoder, path string, value any) any {
	switch value := value.(type) {
	case string:
		text := r.expand(d, path, value)
		switch {
		case text == value || placeholder.FindString(value) != value:
			return text
		case text != "":
			return word(text) // which a list takes apart at its commas
		}
		return nil
	case []any:
		return r.fillList(d, path, value)
	case []map[string]any:
		var items []any
		for _, item := range value {
			items = append(items, item)
		}
		return r.fillList(d, path, items)
	case map[string]any:
		return r.fillTable(d, path, value)
	}
	return value
}

func (r row) fillList(d *decoder, path string, items []any) (filled []any) {
	for i, item := range items {
		_, isTable := item.(map[string]any)
		switch item := r.fill(d, join(path, strconv.Itoa(i+1)), item); {
		case item != nil:
			filled = append(filled, item)
		case isTable: // it keeps its place, so that those after it keep their lines
			filled = append(filled, map[string]any{})
			d.origins[join(path, strconv.Itoa(i+1), "if")] = origin{}
		}
	}
	return filled
}

func (r row) fillTable(d *decoder, path string, entries map[string]any) any {
	filled := map[string]any{}
	for key, value := range entries {
		if fold(key) == "if" {
			var conditions []string
			d.decode(join(path, "condition"), reflect.ValueOf(&conditions).Elem(), "", value)
			if !r.meets(d, join(path, "if"), conditions) {
				return nil
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(entries)) {
		if fold(key) == "if" {
			continue
		}
		if value := r.fill(d, join(path, fold(key)), entries[key]); value != nil {
			filled[key] = value
		}
	}
	return filled
}

// instance makes the case of one row. With a sweep, value stands for its parameter, or else where the sweep begins.
func (p *pattern) instance(id string, r row, value string) (*Case, error) {
	d := &decoder{doc: p.doc, origins: map[string]origin{}}
	filling := maps.Clone(r)
	if sweep, ok := p.doc.top("sweep").(map[string]any); ok {
		from := fmt.Sprint((&document{tree: sweep}).top("from"))
		filling[fold(p.swept)] = cmp.Or(value, from)
	}
	c := &Case{ID: id, pattern: p, row: r}
	if tree := filling.fill(d, "", p.doc.tree); d.err() == nil {
		d.decode("", reflect.ValueOf(c).Elem(), "", tree)
	}
	c.Format, c.Name, c.label, c.origins = Format, p.doc.name, p.doc.label, d.origins
	c.Steps = kept(d, "step", c.Steps)
	if c.Defect != nil {
		c.Defect.Steps = kept(d, "defect.step", c.Defect.Steps)
	}
	if _, err := Text(Vehicles, c.Profile); err != nil && c.Profile != "" && p.doc.dir != "" {
		d.decode("profile", reflect.ValueOf((*Path)(&c.Profile)).Elem(), "", c.Profile)
	}
	if d.err() == nil {
		c.check(d)
	}
	if d.err() != nil && id != c.Name {
		return nil, fmt.Errorf("%w (in the case %s)", d.err(), id)
	}
	return c, d.err()
}

// kept gives steps their keys, and takes out those whose if did not hold.
func kept(d *decoder, path string, steps []Step) []Step {
	for i := range steps {
		steps[i].Key = join(path, strconv.Itoa(i+1))
	}
	return slices.DeleteFunc(steps, func(s Step) bool {
		_, left := d.origins[s.Key+".if"]
		return left
	})
}
