package main

func (g *generator) codec() {
	g.p("func decode([]byte) (exi.Message, bool) { return nil, false }\nfunc encode(b []byte, _ exi.Message) ([]byte, bool) { return b, false }")
}
