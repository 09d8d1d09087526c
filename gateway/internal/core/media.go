package core

import (
	"encoding/json"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/schema"
)

// SplitMedia takes the images and sounds out of the details of a wrapped tool's
// failure, where a model would get them as base64 text.
func SplitMedia(details json.RawMessage) (rest json.RawMessage, media []mcp.Content) {
	var result mcp.CallToolResult
	if !json.Valid(details) || jsonscan.Member(details, "content") == nil || json.Unmarshal(details, &result) != nil {
		return details, nil
	}
	others := []mcp.Content{}
	for _, content := range result.Content {
		switch content.(type) {
		case *mcp.ImageContent, *mcp.AudioContent:
			media = append(media, content)
		default:
			others = append(others, content)
		}
	}
	var members map[string]json.RawMessage
	if len(media) == 0 || json.Unmarshal(details, &members) != nil {
		return details, nil
	}
	members["content"], _ = schema.Marshal(others) // what was decoded encodes again
	rest, _ = schema.Marshal(members)
	return rest, media
}
