package api

// Case says how a search treats letter case.
type Case string

// The ways to treat case.
const (
	CaseSensitive   Case = "sensitive"
	CaseInsensitive Case = "insensitive"
	CaseSmart       Case = "smart"
)

// SearchInput is the input of [OpSearch].
type SearchInput struct {
	Query    string   `json:"query" jsonschema:"The text to find, within one line. It is literal unless regex is set."`
	Regex    bool     `json:"regex,omitzero" jsonschema:"The query is a regular expression (RE2 syntax)."`
	Case     Case     `json:"case,omitzero" jsonschema:"Default sensitive. smart ignores case unless the query has a capital letter."`
	Path     string   `json:"path,omitzero" jsonschema:"The folder or file to search. Default: the worker's root."`
	Glob     string   `json:"glob,omitzero" jsonschema:"Only files that match, such as *.go or src/**/*.{js,ts}. Without a slash it matches names at any level; with one, paths below path."`
	Exclude  []string `json:"exclude,omitzero" jsonschema:"Globs of files and folders to leave out."`
	Context  int      `json:"context,omitzero" jsonschema:"Lines to show before and after each match, at most 100."`
	Limit    int      `json:"limit,omitzero" jsonschema:"Most matches to return. Default 200."`
	Hidden   bool     `json:"hidden,omitzero" jsonschema:"Also search names that begin with a dot."`
	NoIgnore bool     `json:"noIgnore,omitzero" jsonschema:"Also search what .gitignore and .ignore files name."`
}

// SearchOutput is the output of [OpSearch].
type SearchOutput struct {
	Matches   []Match  `json:"matches" jsonschema:"Ordered by path, then line."`
	Truncated bool     `json:"truncated" jsonschema:"There are more matches: narrow the search or raise limit."`
	Skipped   []string `json:"skipped,omitzero" jsonschema:"What could not be searched, each with the reason."`
}

// Match is a line that holds the query.
type Match struct {
	Path    string   `json:"path"`
	Line    int      `json:"line" jsonschema:"From 1."`
	Text    string   `json:"text" jsonschema:"The line, without its ending."`
	Clipped bool     `json:"clipped,omitzero" jsonschema:"The line is long: text is the part around the first match."`
	Before  []string `json:"before,omitzero"`
	After   []string `json:"after,omitzero"`
}
