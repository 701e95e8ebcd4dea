package pki

import (
	"crypto"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	manifestName  = "pki.json"
	formatVersion = 1
	maxFiles      = 500
)

// A manifest marks a folder that Save wrote. One that a user fills needs none.
type manifest struct {
	Format int `json:"format"`
}

var extensions = []string{".pem", ".crt", ".cer", ".der", ".key", ".p12", ".pfx", ".crl", ".ocsp"}

// Folder returns the name of the hierarchy's folder within a store's: iso2, or iso20- and the family.
func (h *Hierarchy) Folder() string {
	if h.Standard == ISO2 {
		return string(ISO2)
	}
	return string(h.Standard) + "-" + string(h.Family)
}

func load(dir, password string, now time.Time) ([]*Hierarchy, error) {
	if _, err := os.ReadDir(dir); err != nil {
		return nil, fmt.Errorf("certificates: %w; make the folder with v2gbench pki make", err)
	}
	if err := checkManifest(filepath.Join(dir, manifestName)); err != nil {
		return nil, err
	}
	var all []*Hierarchy
	for _, h := range hierarchyKinds() {
		folder := filepath.Join(dir, h.Folder())
		if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err := h.read(folder, password); err != nil {
			return nil, err
		}
		if err := h.assemble(now); err != nil {
			return nil, fmt.Errorf("%s: %w", folder, err)
		}
		all = append(all, h)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s has none of the folders iso2, iso20-p521, iso20-ed448 and iso20-p256; see v2gbench pki make", dir)
	}
	return all, nil
}

func checkManifest(path string) error {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var m manifest
	if err == nil {
		err = json.Unmarshal(data, &m)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if m.Format > formatVersion {
		return fmt.Errorf("%s has format %d, and this program reads up to %d; use a newer one", path, m.Format, formatVersion)
	}
	return nil
}

// read takes a file's stem as its role. Keys find their certificates, and certificates their issuers, by content.
func (h *Hierarchy) read(folder, password string) error {
	byStem, err := readFolder(folder, password)
	if err != nil {
		return err
	}
	var keys []crypto.Signer
	for _, c := range byStem {
		keys = append(keys, c.keys...)
		h.revoked = append(h.revoked, c.revoked...)
	}
	h.entries = map[string]*entry{}
	for _, stem := range slices.Sorted(maps.Keys(byStem)) {
		c := byStem[stem]
		for i, cert := range leafFirst(c.certs) {
			e := &entry{cert: cert}
			if k := slices.IndexFunc(keys, func(key crypto.Signer) bool { return matches(key, cert) }); k >= 0 {
				e.key = keys[k]
			}
			if i > 0 {
				h.entries[fmt.Sprintf("%s#%d", stem, i)] = e
				continue
			}
			if e.key == nil && len(c.keys) > 0 {
				return fmt.Errorf("%s: the key of %s does not belong to its certificate %q", folder, stem, cert.Subject.CommonName)
			}
			e.x448, e.staples = c.x448, c.staples
			h.entries[stem] = e
		}
	}
	if len(h.entries) == 0 {
		return fmt.Errorf("%s holds no certificate", folder)
	}
	return nil
}

// leafFirst drops repeats, and moves to the front a certificate that issued none of the others.
func leafFirst(certs []*x509.Certificate) []*x509.Certificate {
	var leaves, issuers []*x509.Certificate
	for i, cert := range certs {
		switch {
		case slices.ContainsFunc(certs[:i], cert.Equal):
		case slices.ContainsFunc(certs, func(other *x509.Certificate) bool { return !other.Equal(cert) && names(other, cert) }):
			issuers = append(issuers, cert)
		default:
			leaves = append(leaves, cert)
		}
	}
	return append(leaves, issuers...)
}

func readFolder(folder, password string) (map[string]*contents, error) {
	files, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	if len(files) > maxFiles {
		return nil, fmt.Errorf("%s has %d files; the limit is %d", folder, len(files), maxFiles)
	}
	// PKCS #12 comes last: where it only repeats a key file, it needs no password.
	isBundle := func(f fs.DirEntry) bool {
		return slices.Contains([]string{".p12", ".pfx"}, strings.ToLower(filepath.Ext(f.Name())))
	}
	bundles := slices.DeleteFunc(slices.Clone(files), func(f fs.DirEntry) bool { return !isBundle(f) })
	byStem := map[string]*contents{}
	for _, file := range append(slices.DeleteFunc(files, isBundle), bundles...) {
		name := strings.ToLower(file.Name())
		stem, _, _ := strings.Cut(name, ".")
		if file.IsDir() || stem == "" || !slices.Contains(extensions, filepath.Ext(name)) {
			continue
		}
		if byStem[stem] == nil {
			byStem[stem] = new(contents)
		}
		all := byStem[stem]
		if isBundle(file) && len(all.keys) > 0 && len(all.certs) > 0 {
			continue
		}
		c, err := readFile(filepath.Join(folder, file.Name()), password)
		if err != nil {
			return nil, err
		}
		all.certs, all.keys = append(all.certs, c.certs...), append(all.keys, c.keys...)
		all.staples, all.revoked = append(all.staples, c.staples...), append(all.revoked, c.revoked...)
		if c.x448 != nil {
			all.x448 = c.x448
		}
	}
	return byStem, nil
}
