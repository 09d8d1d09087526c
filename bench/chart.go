package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// chart draws the rates of alknet and NATS as pairs of bars, each pair on a scale of its own.
func chart(summaries map[string]map[string]summary, machine string) []byte {
	const (
		width, left, longest = 760, 250, 400
		top, rowHeight, bar  = 64, 46, 16
		ourColour, theirs    = "#2563eb", "#9ca3af"
	)
	rows := slices.DeleteFunc(comparisons(), func(c comparison) bool {
		return c.Figure != perSecond || summaries[c.Ours] == nil || summaries[c.Theirs] == nil || !strings.HasSuffix(c.Theirs, "/nats")
	})
	height := top + len(rows)*rowHeight + 28
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" font-family="sans-serif" font-size="13" fill="#111827">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="28" font-size="16" font-weight="bold">Calls or items a second; longer is better</text>
<rect x="%[3]d" y="40" width="12" height="12" fill="%[4]s"/><text x="%[5]d" y="51">alknet</text>
<rect x="%[6]d" y="40" width="12" height="12" fill="%[7]s"/><text x="%[8]d" y="51">NATS</text>
`, width, height, left, ourColour, left+18, left+80, theirs, left+98)
	for i, row := range rows {
		y := top + i*rowHeight
		pair := []summary{summaries[row.Ours][perSecond], summaries[row.Theirs][perSecond]}
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", left-12, y+bar+5, html.EscapeString(row.Label))
		for j, colour := range []string{ourColour, theirs} {
			length, at := longest*pair[j].Median/max(pair[0].Median, pair[1].Median), y+j*(bar+2)
			svg = fmt.Appendf(svg, `<rect x="%d" y="%d" width="%.0f" height="%d" fill="%s"/><text x="%.0f" y="%d">%s</text>`+"\n",
				left, at, length, bar, colour, left+length+6, at+bar-3, grouped(pair[j].Median))
		}
	}
	return fmt.Appendf(svg, `<text x="16" y="%d" font-size="11" fill="#4b5563">Medians. %s.</text>`+"\n</svg>\n", height-12, html.EscapeString(machine))
}

func grouped(value float64) string {
	digits := fmt.Sprintf("%.0f", value)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
