package display

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

const (
	columnGap = 2
	// The last column keeps this much room even if the line then wraps.
	minLastColumn = 24
)

// Table is rows of untrusted text under a header.
type Table struct {
	Header []string
	rows   [][]string
}

// Add appends a row, with a cell for each column of the header.
func (t *Table) Add(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = Line(cell)
	}
	t.rows = append(t.rows, row)
}

// Tabbed returns the rows alone, with tabs between cells, for cut and awk.
func (t *Table) Tabbed() string {
	var out strings.Builder
	for _, row := range t.rows {
		out.WriteString(strings.Join(row, "\t") + "\n")
	}
	return out.String()
}

// Aligned returns the header and rows in columns, a line a row. The last column
// is cut to fit a terminal of that width.
func (t *Table) Aligned(columns int) string {
	return t.layOut(columns, func(text string, room int) []string { return []string{Fit(text, room)} })
}

// Wrapped is like [Table.Aligned], but loses nothing: the last column goes on in
// further lines.
func (t *Table) Wrapped(columns int) string { return t.layOut(columns, Wrap) }

func (t *Table) layOut(columns int, fit func(text string, room int) []string) string {
	rows := append([][]string{t.Header}, t.rows...)
	last := len(t.Header) - 1
	widths := make([]int, last)
	for _, row := range rows {
		for i := range widths {
			widths[i] = max(widths[i], Width(row[i])+columnGap)
		}
	}
	var out strings.Builder
	for _, row := range rows {
		line := ""
		for i, columnWidth := range widths {
			line += row[i] + strings.Repeat(" ", columnWidth-Width(row[i]))
		}
		indent := Width(line)
		line += strings.Join(fit(row[last], max(columns-indent, minLastColumn)), "\n"+strings.Repeat(" ", indent))
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return out.String()
}

// Wrap breaks text at spaces into lines of at most that many terminal columns.
// A longer word stays whole.
func Wrap(text string, columns int) []string {
	var lines []string
	for paragraph := range strings.SplitSeq(text, "\n") {
		words := strings.Split(paragraph, " ")
		start, used := 0, 0
		for i, word := range words {
			if used > 0 && used+Width(word) > columns {
				lines = append(lines, strings.Join(words[start:i], " "))
				start, used = i, 0
			}
			used += Width(word) + 1
		}
		lines = append(lines, strings.Join(words[start:], " "))
	}
	return lines
}

// Fit cuts text to at most that many terminal columns, marking the cut.
func Fit(text string, columns int) string {
	if Width(text) <= columns {
		return text
	}
	used := 0
	for i, r := range text {
		if used += runeWidth(r); used >= columns {
			return text[:i] + "…"
		}
	}
	return text
}

// Width returns how many terminal columns text takes.
func Width(text string) int {
	total := 0
	for _, r := range text {
		total += runeWidth(r)
	}
	return total
}

func runeWidth(r rune) int {
	if unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf) {
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}
