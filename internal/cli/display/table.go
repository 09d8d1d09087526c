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

// Aligned returns the header and rows in columns. The last column is cut to fit
// a terminal of that many columns, unless columns is 0.
func (t *Table) Aligned(columns int) string {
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
		if columns == 0 {
			line += row[last]
		} else {
			line += Fit(row[last], max(columns-Width(line), minLastColumn))
		}
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return out.String()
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
