package wire

import (
	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Feature is an addition to the protocol that both sides must know. A dialer
// names its own in the "features" of each ping, and the pong's "accepted" names
// the other side's. The two keys differ, so that a peer that only echoes a ping's
// payload is not taken to know them.
type Feature uint32

const (
	// FeatureInput is calls with streamed input, and the operation types that take it.
	FeatureInput Feature = 1 << iota
	// FeatureBinary is binary frames.
	FeatureBinary
	// FeatureInquiry is call.inquired and call.pending.
	FeatureInquiry
	// FeaturePieces is huge frames in pieces.
	FeaturePieces
)

const (
	featureList = `["input","binary","inquiry","pieces"]`
	offering    = `{"features":` + featureList + `}`
	accepting   = `{"accepted":` + featureList + `}`
)

var featuresByName = map[string]Feature{
	`"input"`: FeatureInput, `"binary"`: FeatureBinary, `"inquiry"`: FeatureInquiry, `"pieces"`: FeaturePieces,
}

// Supports reports whether the peer has said that it knows a feature. A dialer
// knows the answer once a Barrier has passed.
func (c *Conn) Supports(feature Feature) bool { return Feature(c.features.Load())&feature != 0 }

// learnFeatures reads a list in a ping's or pong's payload, and reports whether there was one.
func (c *Conn) learnFeatures(f *Frame, key string) bool {
	list := jsonscan.Member(f.Payload, key)
	for name := range jsonscan.Elements(list) {
		c.features.Or(uint32(featuresByName[string(name)]))
	}
	return list != nil
}
