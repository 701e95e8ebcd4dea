package profiles

import (
	"fmt"
	"slices"
	"strings"
)

// Choose returns a name as valid spells it, or an error with the nearest valid one.
func Choose(name string, valid []string) (string, error) { return choose(name, valid) }

// choose finds a name in any letter case.
func choose(name string, valid []string) (string, error) {
	if i := slices.IndexFunc(valid, func(s string) bool { return fold(s) == fold(strings.TrimSpace(name)) }); i >= 0 {
		return valid[i], nil
	}
	return "", fmt.Errorf("%q is not possible; %s", name, suggest(name, valid))
}

// suggest ends a message about an unknown name with the nearest valid one.
func suggest(name string, valid []string) string {
	if len(valid) == 0 {
		return "there are none"
	}
	const longest, listed = 64, 16
	name = fold(name[:min(len(name), longest)])
	nearest := slices.MinFunc(valid, func(a, b string) int { return remoteness(name, fold(a)) - remoteness(name, fold(b)) })
	if remoteness(name, fold(nearest)) <= 2 || len(valid) > listed {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return fmt.Sprintf("the nearest is %q, of: %s", nearest, strings.Join(valid, ", "))
}

// remoteness is the edit distance, but small where one name is a part of the other, as "voltage" is of "max_voltage".
func remoteness(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	if min(len(a), len(b)) > 3 && (strings.Contains(a, b) || strings.Contains(b, a)) {
		return min(row[len(b)], 3)
	}
	return row[len(b)]
}
