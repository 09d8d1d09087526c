package wire

// The layout of a traceparent is VERSION-TRACEID-PARENTID-FLAGS, in lower-case hex.
const (
	traceIDStart    = 3
	parentIDStart   = 36
	traceFlagsStart = 53
	traceParentSize = 55
	// maxTraceParent bounds the fields that a later version may add.
	maxTraceParent = 256
)

// ValidTraceParent reports whether text is a traceparent that W3C Trace Context
// lets us pass on. It then needs no escapes in JSON or in a header.
func ValidTraceParent[Text ~string | ~[]byte](text Text) bool {
	if len(text) < traceParentSize || len(text) > maxTraceParent {
		return false
	}
	for i := range traceParentSize {
		c := text[i]
		isHex := '0' <= c && c <= '9' || 'a' <= c && c <= 'f'
		wantsDash := i == traceIDStart-1 || i == parentIDStart-1 || i == traceFlagsStart-1
		if wantsDash && c != '-' || !wantsDash && !isHex {
			return false
		}
	}
	version := text[:traceIDStart-1]
	if onlyOf('f', version) || onlyOf('0', text[traceIDStart:parentIDStart-1]) || onlyOf('0', text[parentIDStart:traceFlagsStart-1]) {
		return false
	}
	added := text[traceParentSize:]
	return len(added) == 0 || !onlyOf('0', version) && validAddedFields(added)
}

// validAddedFields refuses a comma too, which is how two headers look once they are joined.
func validAddedFields[Text ~string | ~[]byte](added Text) bool {
	for i := range len(added) {
		if c := added[i]; c <= ' ' || c > '~' || c == '"' || c == '\\' || c == ',' {
			return false
		}
	}
	return added[0] == '-'
}

func onlyOf[Text ~string | ~[]byte](digit byte, text Text) bool {
	for i := range len(text) {
		if text[i] != digit {
			return false
		}
	}
	return true
}
