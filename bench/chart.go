package main

import "fmt"

// chart draws three panels of bars as SVG.
func (r results) chart() []byte {
	const labelWidth, panelWidth, barRoom, rowHeight, top = 130, 240, 165, 26, 44
	names := []string{direct, chain, knot, nsd, bind, file}
	panels := []measure{throughput, loadTime, settledMemory}
	titles := []string{"Queries per CPU-second", "Load time, seconds", "Settled memory, MiB"}
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n"+
		`<rect width="100%%" height="100%%" fill="white"/>`+"\n", labelWidth+len(panels)*panelWidth, top+len(names)*rowHeight+8)
	for row, name := range names {
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", labelWidth-10, top+row*rowHeight+13, name)
	}
	for i, m := range panels {
		left, most := labelWidth+i*panelWidth, 0.0
		svg = fmt.Appendf(svg, `<text x="%d" y="26" font-weight="bold">%s</text>`+"\n", left, titles[i])
		for _, name := range names {
			if r[name] != nil {
				most = max(most, median(r.series(name, m)))
			}
		}
		for row, name := range names {
			if r[name] == nil {
				continue
			}
			value, y, colour := median(r.series(name, m)), top+row*rowHeight, "#a9b1ba"
			if name == direct || name == chain {
				colour = "#1f6fb5"
			}
			width := int(barRoom * value / most)
			svg = fmt.Appendf(svg, `<rect x="%d" y="%d" width="%d" height="18" fill="%s"/><text x="%d" y="%d">%s</text>`+"\n",
				left, y, width, colour, left+width+6, y+13, format(value))
		}
	}
	return append(svg, "</svg>\n"...)
}
