package wire

import "github.com/alknet-go/alknet/internal/jsonscan"

// Nearly every frame is a request or an answer, spelled exactly as this package
// encodes it. Comparing its keys whole is quicker than scanning them, and as strict:
// they come in one order, so none can repeat, and every value is still scanned.
const (
	usualAnswer  = `{"type":"call.responded","id":`
	usualRequest = `{"type":"call.requested","id":`
)

// parseUsual reports false for any other spelling, and may then have filled in part of the frame.
func (p *Parser) parseUsual(body []byte) bool {
	f, inner := &p.frame, &p.frame.inner
	if len(body) < len(usualAnswer) {
		return false
	}
	switch string(body[:len(usualAnswer)]) {
	case usualAnswer:
		f.Kind = Responded
	case usualRequest:
		f.Kind = Requested
	default:
		return false
	}
	const payloadKey = `,"payload":`
	afterID := p.capture(&f.ID, body, len(usualAnswer), 0)
	var at int
	if f.Kind == Responded {
		at = p.member(body, afterID, payloadKey+`{"output":`, &inner.output, 0)
	} else {
		at = p.member(body, afterID, payloadKey+`{"operationId":`, &inner.operationID, 1)
		if at == afterID {
			return false
		}
		at = p.member(body, at, `,"forwarded_for":`, &inner.forwardedFor, 1)
		at = p.member(body, at, `,"mode":`, &inner.mode, 1)
		at = p.member(body, at, `,"timeout_ms":`, &inner.timeout, 1)
		at = p.member(body, at, `,"input":`, &inner.input, 0)
	}
	if at == afterID || at == jsonscan.Invalid || string(body[at:]) != "}}" {
		return false
	}
	f.Type = body[len(`{"type":"`) : len(usualAnswer)-len(`","id":`)]
	f.Payload, f.Flaw = body[afterID+len(payloadKey):at+1], p.scanner.Flaw
	return true
}

// member captures the value after key, and returns its end. It returns at itself
// if key does not stand there.
func (p *Parser) member(body []byte, at int, key string, field *[]byte, depth int) int {
	end := at + len(key)
	if at == jsonscan.Invalid || end > len(body) || string(body[at:end]) != key {
		return at
	}
	return p.capture(field, body, end, depth)
}
