// Package coverage makes docs/coverage.md from the code's citations and the table of rules.
// It is all test, since it reads the standards beside the repository.
package coverage

//go:generate go test . -update
