package main

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
	unicodeenc "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/v2gtp"
)

func init() { commands = append(commands, exiCommand) }

// An exiRun is one use of the exi command. It prints a line for each message, and remarks on standard error.
type exiRun struct {
	schema                  string
	fragment, indent, force bool

	cmd    *cobra.Command
	codecs []*exi.Codec
	count  int
	failed bool
}

func exiCommand() *cobra.Command {
	var x exiRun
	cmd := &cobra.Command{
		Use:   "exi",
		Short: "Turn EXI messages into XML and back",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return errors.New("say exi decode or exi encode") },
	}
	cmd.PersistentFlags().StringVar(&x.schema, "schema", "", "the schema `SET`: "+schemaNames()+" (default: the one that fits)")
	cmd.PersistentFlags().BoolVar(&x.fragment, "fragment", false, "use the fragment grammar, as signatures do")
	decode := &cobra.Command{
		Use:     "decode [HEX...]",
		Short:   "Print the XML of each message, given as arguments or one a line on standard input",
		Example: "  v2gbench exi decode 80400040",
		RunE:    func(cmd *cobra.Command, args []string) error { return x.run(cmd, args, x.decode, x.decodeInput) },
	}
	decode.Flags().BoolVar(&x.indent, "indent", false, "print the XML indented, on several lines")
	encode := &cobra.Command{
		Use:     "encode [XML|FILE...]",
		Short:   "Print the hex of each message, given as arguments, one a line on standard input, or as a whole XML file",
		Example: "  v2gbench exi encode --schema iso2 message.xml",
		RunE: func(cmd *cobra.Command, args []string) error {
			return x.run(cmd, args, x.encodeArgument, x.encodeInput)
		},
	}
	encode.Flags().BoolVar(&x.force, "force", false, "also encode missing, unknown and mistyped content")
	cmd.AddCommand(decode, encode)
	return cmd
}

func schemaNames() string {
	var names []string
	for _, c := range message.Codecs() {
		names = append(names, c.Name())
	}
	return strings.Join(names, ", ")
}

func (x *exiRun) run(cmd *cobra.Command, args []string, argument func([]byte) (string, error), input func(*bufio.Scanner)) error {
	x.cmd, x.codecs = cmd, message.Codecs()
	if x.schema != "" {
		if x.codecs = []*exi.Codec{message.ByName(x.schema)}; x.codecs[0] == nil {
			return fmt.Errorf("unknown schema set %q; the sets are %s", x.schema, schemaNames())
		}
	}
	if len(args) == 0 || slices.Equal(args, []string{"-"}) {
		lines := bufio.NewScanner(transform.NewReader(cmd.InOrStdin(), unicodeenc.BOMOverride(transform.Nop)))
		lines.Buffer(nil, exi.MaxXMLSize)
		lines.Split(scanAnyLines)
		input(lines)
		if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
			x.print("", fmt.Errorf("a line is longer than %d bytes", exi.MaxXMLSize))
		} else if err != nil {
			return fmt.Errorf("reading standard input: %w", err)
		}
	} else {
		for _, arg := range args {
			x.print(argument([]byte(arg)))
		}
	}
	if x.count == 0 {
		return fmt.Errorf("no message on standard input; see %s --help", cmd.CommandPath())
	} else if x.failed {
		return exitUsage
	}
	return nil
}

func (x *exiRun) print(line string, err error) {
	x.count++
	if err != nil {
		line, x.failed = "error: "+oneLine(err.Error()), true
	}
	fmt.Fprintln(x.cmd.OutOrStdout(), line)
}

func (x *exiRun) remark(format string, args ...any) {
	fmt.Fprintf(x.cmd.ErrOrStderr(), "message %d: %s\n", x.count+1, oneLine(fmt.Sprintf(format, args...)))
}

// oneLine keeps what a message holds from breaking the line or acting on the terminal.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

func (x *exiRun) grammar() exi.Grammar {
	if x.fragment {
		return exi.Fragment
	}
	return exi.Document
}

// scanAnyLines is bufio.ScanLines that also ends a line at a lone carriage return, as serial terminals log them.
func scanAnyLines(data []byte, atEOF bool) (int, []byte, error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}

// nextLine returns the next line that is not blank.
func nextLine(lines *bufio.Scanner) ([]byte, bool) {
	for lines.Scan() {
		if len(bytes.TrimSpace(lines.Bytes())) > 0 {
			return lines.Bytes(), true
		}
	}
	return nil, false
}

func (x *exiRun) eachLine(lines *bufio.Scanner, convert func([]byte) (string, error)) {
	for line, ok := nextLine(lines); ok; line, ok = nextLine(lines) {
		x.print(convert(line))
	}
}

func (x *exiRun) decodeInput(lines *bufio.Scanner) { x.eachLine(lines, x.decode) }

func (x *exiRun) decode(text []byte) (string, error) {
	data, err := parseHexDump(string(text))
	if err != nil {
		return "", err
	}
	codecs := x.codecs
	if bytes.HasPrefix(data, []byte{0x01, 0xfe}) {
		if codecs, data, err = x.unwrap(data); err != nil {
			return "", fmt.Errorf("bit 0: %w", err)
		}
	}
	reading := message.Reading{Codec: codecs[0]}
	if len(codecs) > 1 {
		reading, err = x.guess(data, codecs)
	} else {
		reading.Root, err = reading.Codec.DecodeElement(data, x.grammar())
		if err == nil && x.schema == "" {
			x.remark("schema %s", reading.Codec.Name())
		}
	}
	if err != nil {
		return "", err
	}
	for _, v := range reading.Codec.Check(reading.Root) {
		x.remark("warning: %s", v)
	}
	if x.indent {
		return reading.Codec.XML(reading.Root, "  "), nil
	}
	return reading.Codec.XML(reading.Root, ""), nil
}

// unwrap takes off a V2GTP header, whose payload type narrows the sets to try.
func (x *exiRun) unwrap(packet []byte) ([]*exi.Codec, []byte, error) {
	payloadType, payload, err := v2gtp.Parse(packet)
	if err != nil {
		return nil, nil, err
	}
	named := message.ByPayloadType(uint16(payloadType), nil)
	switch {
	case named == nil:
		return nil, nil, fmt.Errorf("V2GTP payload type %v does not carry EXI", payloadType)
	case x.schema == "" && payloadType != v2gtp.EXI:
		return []*exi.Codec{named}, payload, nil
	}
	return x.codecs, payload, nil
}

func (x *exiRun) guess(data []byte, codecs []*exi.Codec) (message.Reading, error) {
	readings, err := message.Guess(data, x.grammar(), codecs)
	if err != nil {
		return message.Reading{}, err
	}
	var others string
	for _, r := range readings[1:] {
		others += fmt.Sprintf("; it also fits %s, as %s", r.Codec.Name(), r.Root.Name.Local)
	}
	x.remark("schema %s%s", readings[0].Codec.Name(), others)
	return readings[0], nil
}

// parseHexDump reads bytes as logs, debuggers and Wireshark print them.
func parseHexDump(text string) (data []byte, err error) {
	separator := func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,-\\\"'[]{}\ufeff", r) }
	for group := range strings.FieldsFuncSeq(strings.ToLower(text), separator) {
		digits := strings.TrimPrefix(strings.ReplaceAll(group, "0x", ""), "x")
		if len(digits) == 1 && digits != group {
			digits = "0" + digits
		}
		if data, err = hex.AppendDecode(data, []byte(digits)); errors.Is(err, hex.ErrLength) {
			return nil, fmt.Errorf("bit %d: a byte has only one hex digit", 8*len(data))
		} else if err != nil {
			bad := strings.TrimLeft(digits, "0123456789abcdef")
			return nil, fmt.Errorf("bit %d: %.1q is not a hex digit", 8*len(data), bad)
		}
	}
	return data, nil
}

func (x *exiRun) encodeArgument(arg []byte) (string, error) {
	if bytes.ContainsRune(arg, '<') {
		return x.encode(arg)
	}
	file, err := os.Open(string(arg))
	if err != nil {
		return "", fmt.Errorf("neither XML nor a file: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, exi.MaxXMLSize+1))
	if err != nil {
		return "", err
	}
	line, err := x.encode(text)
	if err != nil {
		return "", fmt.Errorf("%s: %w", arg, err)
	}
	return line, nil
}

// encodeInput takes a message a line, or one message on many lines.
func (x *exiRun) encodeInput(lines *bufio.Scanner) {
	var text []byte
	closes := false // a line that starts with an end tag is no message of its own
	for first := true; len(text) <= exi.MaxXMLSize && lines.Scan(); {
		line := bytes.TrimSpace(lines.Bytes())
		if first && len(line) > 0 {
			if _, err := exi.ParseXML(line); err == nil {
				x.print(x.encode(line))
				x.eachLine(lines, x.encode)
				return
			}
			first = false
		}
		closes = closes || bytes.HasPrefix(line, []byte("</"))
		text = append(append(text, lines.Bytes()...), '\n')
	}
	if _, err := exi.ParseXML(text); err == nil || closes {
		x.print(x.encode(text))
		return
	}
	for line := range bytes.Lines(text) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			x.print(x.encode(line))
		}
	}
	x.eachLine(lines, x.encode)
}

func (x *exiRun) encode(text []byte) (string, error) {
	root, err := exi.ParseXML(text)
	if err != nil {
		return "", err
	}
	if x.fragment && x.schema == "" {
		return "", errors.New("a fragment has other bytes in each set; name one with --schema")
	}
	var data []byte
	var chosen *exi.Codec
	var violations []exi.Violation
	for _, c := range x.codecs {
		var stream []byte
		if stream, err = c.AppendElement(nil, root, x.grammar()); err != nil {
			continue
		}
		if found := c.Check(root); chosen == nil || len(found) < len(violations) || c.Namespace() == root.Name.Space {
			chosen, data, violations = c, stream, found
		}
	}
	if chosen == nil && x.schema == "" {
		return "", fmt.Errorf("no schema set has the root element %s in the namespace %q", root.Name.Local, root.Name.Space)
	} else if chosen == nil {
		return "", err
	}
	if i := slices.IndexFunc(violations, func(v exi.Violation) bool { return v.Undeclared }); i >= 0 && !x.force {
		return "", fmt.Errorf("%s (--force encodes it as it is)", violations[i])
	}
	if x.schema == "" {
		x.remark("schema %s", chosen.Name())
	}
	for _, v := range violations {
		x.remark("warning: %s", v)
	}
	return hex.EncodeToString(data), nil
}
