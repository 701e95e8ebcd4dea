package pki

import (
	"cmp"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"software.sslmate.com/src/go-pkcs12"
)

// Save writes every hierarchy into a folder of its own below dir. The password protects the PKCS #12 files.
// Files that hold a key get mode 0600.
func (s *Store) Save(dir, password string) error {
	for _, h := range slices.Concat(s.Hierarchies(ISO2), s.Hierarchies(ISO20)) {
		w := &writer{dir: filepath.Join(dir, h.Folder()), password: password}
		if h.save(w); w.err != nil {
			return w.err
		}
	}
	w := &writer{dir: dir}
	data, err := json.Marshal(manifest{formatVersion})
	w.write(manifestName, publicMode, append(data, '\n'), err)
	w.write(".gitignore", publicMode, []byte("*.key\n*.p12\n"), nil)
	return w.err
}

// SaveFlawed writes flawed credentials into the folder "flawed" of each hierarchy, as role-kind.pem and so on.
func (s *Store) SaveFlawed(dir, password string, now time.Time, flaws ...Flaw) error {
	for _, h := range slices.Concat(s.Hierarchies(ISO2), s.Hierarchies(ISO20)) {
		for _, flaw := range flaws {
			flawed, err := h.With(now, flaw)
			if err != nil {
				return err
			}
			role, kind, _ := strings.Cut(string(flaw), "/")
			if c := flawed.Credential(Role(role)); c != nil {
				if err := c.Save(filepath.Join(dir, h.Folder(), "flawed"), role+"-"+kind, password); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (h *Hierarchy) save(w *writer) {
	for stem, e := range h.entries {
		if strings.Contains(stem, "#") { // it came with another, and is written with that one
			continue
		}
		c := h.credentials[Role(stem)]
		if c == nil {
			c = &Credential{Chain: Chain{e.cert}, Key: e.key}
		}
		w.credential(stem, c)
		if role := Role(stem); role == Contract || role == Vehicle || role == Provisioning {
			h.saveStatus(w, stem, c.Chain)
		}
		if e.key != nil && e.cert.KeyUsage&x509.KeyUsageCRLSign != 0 {
			list, err := revocationList(e)
			w.write(stem+".crl", publicMode, list, err)
		}
	}
}

// saveStatus writes OCSP responses that no handshake carries, for a device's back end. Each certificate's own issuer
// signs, and so chains to the same root (V2G20-3003, V2G20-3004, V2G20-3005).
func (h *Hierarchy) saveStatus(w *writer, stem string, chain Chain) {
	responses, err := h.staples(chain, nil, response{at: time.Now()})
	w.err = cmp.Or(w.err, err)
	for i, der := range responses {
		if der != nil {
			w.write(filepath.Join("status", fmt.Sprintf("%s.%d.ocsp", stem, i)), publicMode, der, nil)
		}
	}
}

// Save writes one credential as dir/stem.pem, .der, .key, .p12 and .N.ocsp, for a device or another program.
func (c *Credential) Save(dir, stem, password string) error {
	w := &writer{dir: dir, password: password}
	w.credential(stem, c)
	return w.err
}

const (
	publicMode os.FileMode = 0o644
	secretMode os.FileMode = 0o600
)

// A writer keeps the first error, and then does no more.
type writer struct {
	dir, password string
	err           error
}

func (w *writer) credential(stem string, c *Credential) {
	var chain []byte
	for _, cert := range c.Chain {
		chain = append(chain, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	w.write(stem+".pem", publicMode, chain, nil)
	w.write(stem+".der", publicMode, c.Chain[0].Raw, nil)
	for i, staple := range c.Staples {
		if staple != nil {
			w.write(fmt.Sprintf("%s.%d.ocsp", stem, i), publicMode, staple, nil)
		}
	}
	if c.Key == nil {
		return
	}
	key, err := marshalPrivateKey(c.Key)
	w.key(stem+".key", key, err)
	if c.x448 != nil {
		key, err := marshalSeed(oidX448, c.x448)
		w.key(stem+".x448.key", key, err)
	}
	if !c.Chain[0].IsCA && FamilyOf(c.Key.Public()) != Ed448 { // the PKCS #12 library has no Ed448
		bundle, err := pkcs12.Modern2023.Encode(c.Key, c.Chain[0], c.Chain[1:], w.password)
		w.write(stem+".p12", secretMode, bundle, err)
	}
}

func (w *writer) key(name string, der []byte, err error) {
	w.write(name, secretMode, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err)
}

func (w *writer) write(name string, mode os.FileMode, data []byte, err error) {
	if w.err != nil {
		return
	}
	path := filepath.Join(w.dir, name)
	if err == nil {
		err = replaceFile(path, mode, data)
	}
	if err != nil {
		w.err = fmt.Errorf("writing %s: %w", path, err)
	}
}

// replaceFile goes through a new file, so that a failure loses no key and an old file's mode is not inherited.
func replaceFile(path string, mode os.FileMode, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".new-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err := errors.Join(err, file.Chmod(mode), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
