package compact

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	linesAroundEdit = 4
	maxEditShown    = 8000
	entriesInPage   = 500
	defaultMatches  = 100
)

type writeArguments struct {
	onNode
	Path    string `json:"path" jsonschema:"The file."`
	Content string `json:"content" jsonschema:"All of its new text."`
}

func (u *use) write(ctx context.Context, in writeArguments) (string, error) {
	if err := u.choose(ctx, in.Node); err != nil {
		return "", err
	}
	out, err := ask[api.Written](ctx, u, api.OpWriteFile, api.WriteFileInput{Path: in.Path, Content: in.Content})
	return fmt.Sprintf("Wrote %d bytes to %s on %s.", out.Size, cmp.Or(out.RealPath, in.Path), u.node), err
}

type editArguments struct {
	onNode
	Path    string `json:"path" jsonschema:"The file."`
	OldText string `json:"oldText" jsonschema:"The exact text to replace, without line numbers. It must occur once, unless all is set."`
	NewText string `json:"newText" jsonschema:"What to put in its place."`
	All     bool   `json:"all,omitzero" jsonschema:"Replace every occurrence."`
	Charset string `json:"charset,omitzero" jsonschema:"If the file is not UTF-8, such as latin1."`
}

func (u *use) edit(ctx context.Context, in editArguments) (string, error) {
	if err := u.choose(ctx, in.Node); err != nil {
		return "", err
	}
	// The new text may be empty or common, so only the old can show where the change is.
	line := u.lineOf(ctx, in)
	out, err := ask[api.EditOutput](ctx, u, api.OpEdit, api.EditInput{
		Path: in.Path, OldText: in.OldText, NewText: in.NewText, All: in.All, Charset: api.Charset(in.Charset),
	})
	if err != nil {
		return "", err
	}
	text := fmt.Sprintf("Edited %s on %s", cmp.Or(out.RealPath, in.Path), u.node)
	if out.Replacements > 1 {
		text += fmt.Sprintf(" in %d places", out.Replacements)
	}
	if line == 0 {
		return text + ".", nil
	}
	first := max(line-linesAroundEdit, 1)
	count := line - first + strings.Count(in.NewText, "\n") + 1 + linesAroundEdit
	// The edit is made, so a failure to show it must not look like its own.
	around, _ := u.readPart(ctx, api.ReadFileInput{Path: in.Path, StartLine: first, LineCount: count, Length: maxEditShown, Charset: api.Charset(in.Charset)})
	numbered, _, _ := around.numbered(first, maxEditShown)
	return fmt.Sprintf("%s, from line %d:\n%s", text, line, numbered), nil
}

// lineOf returns the line on which an edit will begin, or 0 if that cannot be found out.
func (u *use) lineOf(ctx context.Context, in editArguments) int {
	withoutReturns := func(text []byte) []byte { return bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")) }
	for _, length := range []int64{256 << 10, 8 << 20} {
		p, err := u.readPart(ctx, api.ReadFileInput{Path: in.Path, StartLine: 1, Length: length, Charset: api.Charset(in.Charset)})
		if before, _, found := bytes.Cut(withoutReturns(p.data), withoutReturns([]byte(in.OldText))); found {
			return 1 + bytes.Count(before, []byte("\n"))
		}
		if err != nil || !p.Truncated {
			break
		}
	}
	return 0
}

type listArguments struct {
	onNode
	Path      string `json:"path,omitzero" jsonschema:"The folder. Default: the root."`
	Recursive bool   `json:"recursive,omitzero" jsonschema:"List all levels."`
	Depth     int    `json:"depth,omitzero" jsonschema:"List this many levels."`
	Glob      string `json:"glob,omitzero" jsonschema:"Only what matches, at any level, such as *.go or src/**/*.ts."`
	Ignored   bool   `json:"ignored,omitzero" jsonschema:"Also list what git ignores."`
	Cursor    string `json:"cursor,omitzero" jsonschema:"From the note under the previous page."`
}

func (u *use) list(ctx context.Context, in listArguments) (string, error) {
	if err := u.choose(ctx, in.Node); err != nil {
		return "", err
	}
	out, err := ask[api.ListOutput](ctx, u, api.OpList, api.ListInput{
		Path: in.Path, Recursive: in.Recursive, Depth: in.Depth, Glob: in.Glob, Gitignore: !in.Ignored, Cursor: in.Cursor, Limit: entriesInPage,
	})
	if err != nil {
		return "", err
	}
	var lines strings.Builder
	for _, entry := range out.Entries {
		switch entry.Type {
		case api.TypeDirectory:
			fmt.Fprintf(&lines, "%s/\n", oneLine(entry.Path))
		case api.TypeSymlink:
			fmt.Fprintf(&lines, "%s -> %s\n", oneLine(entry.Path), oneLine(entry.Target))
		default:
			fmt.Fprintf(&lines, "%s\t%d bytes\n", oneLine(entry.Path), entry.Size)
		}
	}
	text := withSkipped(cmp.Or(lines.String(), nothing("Nothing to list", in.Ignored)), out.Skipped)
	if out.Truncated {
		text = withNote(text, fmt.Sprintf("There is more. List again with cursor=%q", out.NextCursor))
	}
	return text, nil
}

// oneLine quotes a name that would otherwise look like several.
func oneLine(name string) string {
	if strings.ContainsAny(name, "\r\n\t") {
		return fmt.Sprintf("%q", name)
	}
	return name
}

func nothing(note string, withIgnored bool) string {
	if !withIgnored {
		note += ". Set ignored to include what git ignores"
	}
	return withNote("", note)
}

func withSkipped(text string, skipped []string) string {
	if len(skipped) == 0 {
		return text
	}
	return withNote(text, "Skipped: "+strings.Join(skipped, "; "))
}

type searchArguments struct {
	onNode
	Query      string `json:"query" jsonschema:"The text to find within a line. It is literal unless regex is set."`
	Regex      bool   `json:"regex,omitzero" jsonschema:"The query is an RE2 regular expression."`
	IgnoreCase bool   `json:"ignoreCase,omitzero"`
	Path       string `json:"path,omitzero" jsonschema:"The folder or file. Default: the root."`
	Glob       string `json:"glob,omitzero" jsonschema:"Only files that match, such as *.go."`
	Context    int    `json:"context,omitzero" jsonschema:"Lines to show around each match."`
	Limit      int    `json:"limit,omitzero" jsonschema:"The most matches. Default 100."`
	Ignored    bool   `json:"ignored,omitzero" jsonschema:"Also search what git ignores."`
}

func (u *use) search(ctx context.Context, in searchArguments) (string, error) {
	if err := u.choose(ctx, in.Node); err != nil {
		return "", err
	}
	wanted := api.SearchInput{
		Query: in.Query, Regex: in.Regex, Path: in.Path, Glob: in.Glob, Context: in.Context,
		Limit: cmp.Or(in.Limit, defaultMatches), Hidden: true, Exclude: []string{".git"}, NoIgnore: in.Ignored,
	}
	if in.IgnoreCase {
		wanted.Case = api.CaseInsensitive
	}
	out, err := ask[api.SearchOutput](ctx, u, api.OpSearch, wanted)
	if err != nil {
		return "", err
	}
	none := "No matches"
	if !in.Regex && strings.ContainsAny(in.Query, `|\[*^$`) {
		none += " for that literal text. Set regex for a pattern"
	}
	text := withSkipped(cmp.Or(matchLines(out.Matches), nothing(none, in.Ignored)), out.Skipped)
	if out.Truncated {
		text = withNote(text, "There are more matches. Narrow the search, or raise limit")
	}
	return text, nil
}

// matchLines writes matches as grep does, with each line once where contexts overlap.
func matchLines(matches []api.Match) string {
	var text strings.Builder
	last := 0
	for i, match := range matches {
		if i > 0 && matches[i-1].Path != match.Path {
			last = 0
		}
		write := func(line int, mark, content string) {
			if line > last {
				fmt.Fprintf(&text, "%s%s%d%s%s\n", oneLine(match.Path), mark, line, mark, content)
				last = line
			}
		}
		for j, content := range match.Before {
			write(match.Line-len(match.Before)+j, "-", content)
		}
		if match.Clipped {
			match.Text += " [part of a long line]"
		}
		write(match.Line, ":", match.Text)
		for j, content := range match.After {
			if i+1 < len(matches) && matches[i+1].Path == match.Path && matches[i+1].Line == match.Line+1+j {
				break
			}
			write(match.Line+1+j, "-", content)
		}
	}
	return text.String()
}
