package schema

import (
	"slices"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// ignoresStrings holds the keywords that can refuse no string.
var ignoresStrings = []string{
	"title", "description", "default", "examples", "deprecated", "$comment", "$schema", "$defs", "definitions", "contentMediaType",
	"properties", "required", "additionalProperties", "patternProperties", "minProperties", "maxProperties",
	"items", "prefixItems", "minItems", "maxItems", "uniqueItems", "minimum", "maximum",
}

// AcceptsAllBase64 reports whether a schema that compiles is sure to accept every
// base64 string, so that raw bytes need not be encoded just to be checked. It
// reports false for any schema that it cannot see through.
func AcceptsAllBase64(text []byte) bool {
	if len(text) == 0 || string(text) == "true" {
		return true
	}
	if text[jsonscan.SkipSpace(text, 0)] != '{' {
		return false
	}
	for keyword, value := range jsonscan.Members(text) {
		if !keywordAcceptsAllBase64(string(keyword), value) {
			return false
		}
	}
	return true
}

func keywordAcceptsAllBase64(keyword string, value []byte) bool {
	isString := func(name []byte) bool { return string(name) == `"string"` }
	switch keyword {
	case "type":
		return isString(value) || slices.ContainsFunc(slices.Collect(jsonscan.Elements(value)), isString)
	case "contentEncoding":
		return string(value) == `"base64"`
	case "anyOf":
		return slices.ContainsFunc(slices.Collect(jsonscan.Elements(value)), AcceptsAllBase64)
	}
	return slices.Contains(ignoresStrings, keyword)
}
