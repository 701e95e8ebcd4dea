package pki

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"

	"github.com/cloudflare/circl/dh/x448"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"software.sslmate.com/src/go-pkcs12"
)

const (
	maxFileSize  = 1 << 20
	maxFileItems = 200
)

// contents is what one file holds.
type contents struct {
	certs   []*x509.Certificate
	keys    []crypto.Signer
	x448    []byte
	staples [][]byte
	revoked []revocation
}

// ReadCertificates returns the certificates in a PEM, DER or PKCS #12 file, in the file's order.
func ReadCertificates(path, password string) (Chain, error) {
	c, err := readFile(path, password)
	if err == nil && len(c.certs) == 0 {
		err = fmt.Errorf("%s holds no certificate", path)
	}
	return c.certs, err
}

func readFile(path, password string) (contents, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return contents{}, fmt.Errorf("%s is a folder, not a file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return contents{}, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return contents{}, err
	}
	c, err := parseFile(data, password)
	if err != nil {
		return contents{}, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

var (
	pemStart = []byte("-----BEGIN ")
	// Editors and mail programs indent, and end lines in their own ways.
	lineBreak = regexp.MustCompile(`[ \t]*[\r\n]+[ \t]*`)
)

func parseFile(data []byte, password string) (c contents, err error) {
	if len(data) > maxFileSize {
		return c, fmt.Errorf("larger than the limit of %d MiB", maxFileSize>>20)
	}
	text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if !bytes.Contains(text, pemStart) {
		text = bytes.ReplaceAll(text, []byte{0}, nil) // UTF-16 without a mark
	}
	text = lineBreak.ReplaceAll(append([]byte("\n"), text...), []byte("\n"))
	blocks := bytes.Count(text, pemStart)
	if blocks == 0 {
		if bare, err := base64.StdEncoding.DecodeString(string(text)); err == nil {
			data = bare
		}
		return c, c.addBinary(data, password)
	}
	if blocks > maxFileItems {
		return c, fmt.Errorf("%d PEM blocks; the limit is %d", blocks, maxFileItems)
	}
	// Each piece is decoded apart, since pem.Decode would pass over a damaged block in silence.
	for i, piece := range bytes.Split(text, pemStart)[1:] {
		block, _ := pem.Decode(append(bytes.Clone(pemStart), piece...))
		if block == nil {
			return c, fmt.Errorf("PEM block %d is damaged or cut short", i+1)
		}
		if err := c.addBlock(block, password); err != nil {
			return c, fmt.Errorf("PEM block %d: %w", i+1, err)
		}
	}
	return c, nil
}

func (c *contents) addBlock(block *pem.Block, password string) (err error) {
	der := block.Bytes
	switch {
	case block.Type == "EC PARAMETERS":
		return nil
	case block.Type == "CERTIFICATE":
		cert, err := ParseCertificate(der)
		c.certs = append(c.certs, cert)
		return err
	case block.Type == "ENCRYPTED PRIVATE KEY":
		der, err = decryptPKCS8(der, password)
	case x509.IsEncryptedPEMBlock(block): //nolint:staticcheck // the open stacks' scripts write their keys this way
		der, err = x509.DecryptPEMBlock(block, []byte(password)) //nolint:staticcheck // as above
		if err != nil || c.addKey(der) != nil {
			return errPassword
		}
		return nil
	}
	if err != nil {
		return err
	}
	if bytes.HasSuffix([]byte(block.Type), []byte("PRIVATE KEY")) {
		return c.addKey(der)
	}
	return c.addBinary(der, password)
}

var errPassword = errors.New("the password is missing or wrong")

func (c *contents) addKey(der []byte) error {
	if secret := parseSeed(oidX448, x448.Size, der); secret != nil {
		c.x448 = secret
		return nil
	}
	key, err := parsePrivateKey(der)
	if err == nil {
		c.keys = append(c.keys, key)
	}
	return err
}

// addBinary takes one DER object after another, whatever each is.
func (c *contents) addBinary(data []byte, password string) error {
	if len(data) == 0 {
		return errors.New("the file is empty")
	}
	for n := 0; len(data) > 0; n++ {
		var object asn1.RawValue
		rest, err := asn1.Unmarshal(data, &object)
		if err != nil || object.Tag != asn1.TagSequence || n == maxFileItems {
			return errors.New("not PEM, DER or PKCS #12, or cut short")
		}
		if err := c.addObject(object.FullBytes, password); err != nil {
			return err
		}
		data = rest
	}
	return nil
}

func (c *contents) addObject(der []byte, password string) error {
	cert, certErr := ParseCertificate(der)
	if certErr == nil {
		c.certs = append(c.certs, cert)
		return nil
	}
	if c.addKey(der) == nil {
		return nil
	}
	if list, err := x509.ParseRevocationList(der); err == nil {
		for _, e := range list.RevokedCertificateEntries {
			c.revoked = append(c.revoked, revocation{list.RawIssuer, e.SerialNumber})
		}
		return nil
	}
	if _, _, err := openEnvelope(der); err == nil {
		c.staples = append(c.staples, der)
		return nil
	}
	if key, err := decryptPKCS8(der, password); err == nil {
		return c.addKey(key)
	} else if errors.Is(err, errPassword) {
		return err
	}
	var pfx struct{ Version int }
	if _, err := asn1.Unmarshal(der, &pfx); err == nil && pfx.Version == 3 {
		return c.addPKCS12(der, password)
	}
	return fmt.Errorf("not a certificate, key, CRL or OCSP response (%w)", certErr)
}

func (c *contents) addPKCS12(der []byte, password string) error {
	key, leaf, certs, err := pkcs12.DecodeChain(der, password)
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		return errPassword
	}
	if err == nil {
		signer, ok := key.(*ecdsa.PrivateKey)
		if !ok {
			return fmt.Errorf("a key of type %T, where ISO 15118 uses ECDSA or Ed448", key)
		}
		c.keys, certs = append(c.keys, signer), append([]*x509.Certificate{leaf}, certs...)
	} else if certs, _ = pkcs12.DecodeTrustStore(der, password); len(certs) == 0 {
		return fmt.Errorf("%w; convert it to PEM with openssl pkcs12", err)
	}
	for _, cert := range certs {
		if cert, err = ParseCertificate(cert.Raw); err != nil {
			return err
		}
		c.certs = append(c.certs, cert)
	}
	return nil
}
