package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"v2gbench/.ci/need"
)

func TestGeneratedCodeIsCurrent(t *testing.T) {
	files, err := generate(need.Shared(t, "reference/schemas"))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range files {
		if got, err := os.ReadFile(filepath.Join(need.Root(t), "stack/message", name)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("stack/message/%s is not what the generator writes; run make generate", name)
		}
	}
}

func TestRefusesWhatItDoesNotModel(t *testing.T) {
	for body, want := range map[string]string{
		`<simpleType name="a"><restriction base="string"><pattern value="x"/></restriction></simpleType>`: "<pattern>",
		`<element name="a" type="string" nillable="true"/>`:                                               "nillable",
		`<complexType name="a"><all/></complexType>`:                                                      "<all>",
	} {
		path := filepath.Join(t.TempDir(), "a.xsd")
		text := `<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:DC">` + body + `</schema>`
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := load(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", want, err)
		}
	}
}
